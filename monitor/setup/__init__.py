"""What `precordia init` writes."""
