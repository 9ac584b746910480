"""Hard limits on the size of a request.

Each is a round number far above real use, so that a typing error or a runaway formula is refused before it
exhausts the memory or runs for hours.
"""

MAX_FORMULA_LENGTH = 20_000  # characters
MAX_FORMULA_DEPTH = 100  # the parser recurses, and must stay within Python's recursion limit
MAX_FORMULA_NODES = 100_000  # nested named curves grow exponentially when they are written out
MAX_RANGE = 1_000  # numbers in a range such as 6:8
MAX_PARAMETERS = 2_000  # a fit's time grows with the square of this
MAX_NONLINEAR_PARAMETERS = 100  # each also needs a search for its starting value
MAX_DEGREE = 100  # of poly() and bs()
MAX_DRAWS = 1_000_000  # enough for a p-value of 1e-6
MAX_REPLICATIONS = 1_000_000  # samples in a simulation
MAX_LEVELS = 40  # values of h; 30 halvings already reach the finest h allowed, 1e-9
MAX_GROUPS = 100_000  # each --by group is a whole test
MAX_BASIS_COLUMNS = 5_000  # of a smoother; orthogonalizing takes time in the square of this
MAX_MATRIX_ENTRIES = 500_000_000  # rows times columns of one design matrix or basis: 4 GB of float64
