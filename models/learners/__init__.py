"""Ways to fit a recipe and export it. Only training imports these."""
