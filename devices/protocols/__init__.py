"""Wire formats: bytes in, values out, with no transport and no clock."""
