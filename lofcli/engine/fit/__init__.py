"""Least squares and starting values."""
