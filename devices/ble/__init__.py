"""Drivers for Bluetooth Low Energy sensors."""
