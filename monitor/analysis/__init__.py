"""One patient's analysis: events in, messages out, on stream time alone."""
