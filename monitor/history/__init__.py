"""What happened to each patient: collected from the analysis, stored, and read back."""
