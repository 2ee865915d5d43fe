"""Two recordings of one person, compared as a table and as a plot."""
