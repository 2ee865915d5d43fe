"""The Shimmer3 ECG unit: its driver, commands, data packets and calibration."""
