"""One file for each source that is not delimited text."""
