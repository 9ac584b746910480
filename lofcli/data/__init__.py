"""File, stream or frame -> Table."""
