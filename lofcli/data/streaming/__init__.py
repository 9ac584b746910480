"""Streaming: reading a table in pieces, with the same result as loading it whole."""
