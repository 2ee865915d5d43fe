"""From device stamps and arrival times to frames in stream time. Nothing here reads a clock."""
