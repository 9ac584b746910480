"""Does this regression model fit this data?"""

__version__ = "0.1.0"
