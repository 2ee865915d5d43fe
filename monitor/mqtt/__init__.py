"""Publishing over MQTT, and the broker that is built in."""
