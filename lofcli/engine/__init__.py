"""The numerics, on NumPy arrays alone."""
