"""Reads signals from CSV and similar text, as loggers, phones and spreadsheets write it."""
