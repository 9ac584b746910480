"""The readers of every source other than delimited text."""
