"""The electrocardiogram: its R-peaks, and whether it can be trusted."""
