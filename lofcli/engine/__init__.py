"""The numerical core of the test. It works on NumPy arrays and knows nothing of files or formulas."""
