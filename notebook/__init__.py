"""`precordia.analyze`: the whole analysis of a file or of arrays, as tables and plots."""
