"""Rejection rates by simulation: the paper's tables, and power on a user's design."""
