"""One model of the departure: the true mean less the user's fit, as a sum of terms, in plain squared error.

The report's size, terms, slices and pictures are all read off it. It has no part in the p-value.
`estimate_departure`, in estimate.py, shows it whole.
"""
