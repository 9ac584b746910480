"""Delimited text: its encoding, its layout, and the cells of its rows."""
