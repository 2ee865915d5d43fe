"""Home-made loggers, such as an Arduino, on a serial port or the Nordic UART Service."""
