"""What is wrong with a patient or their sensors, and how it is announced."""
