"""What `train` and `evaluate` need from the monitor: manifests, recordings and a terminal."""
