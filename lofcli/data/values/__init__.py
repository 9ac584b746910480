"""Giving cells their types."""
