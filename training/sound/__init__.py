"""Training the network that recognises and segments heart sounds."""
