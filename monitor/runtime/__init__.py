"""The running monitor: patients' tasks, MQTT and HTTP."""
