"""Forwards the events of remote devices to a monitor, as numbered packets over MQTT."""
