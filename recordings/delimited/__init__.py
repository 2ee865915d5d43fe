"""Signals in delimited text, as loggers, phones and spreadsheets write them."""
