"""Before and after, as a table and as a plot."""
