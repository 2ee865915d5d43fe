"""Turns device timestamps and arrival times into frames in stream time, without reading a clock."""
