"""The analyzer of one patient, and the service around it."""
