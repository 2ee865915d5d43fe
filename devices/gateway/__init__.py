"""Devices in another room: their events as numbered packets over MQTT."""
