"""The test of a large table, in a few passes that each add up small summaries of its chunks.

`analysis.py` shows the whole test, and `support.py` lists what it cannot do.
"""

# Up to this many rows, a test of the rows themselves is quick enough, and needs no cells.
SUMMED_FROM_ROWS = 200_000
