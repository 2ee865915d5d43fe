"""Cardiac time intervals from the ECG and the seismocardiogram, and lasting changes in them."""
