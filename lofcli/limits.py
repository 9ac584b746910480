"""Hard limits, far above real use. Past one, the refusal comes before memory is spent."""

MAX_FORMULA_LENGTH = 20_000
MAX_FORMULA_DEPTH = 100
MAX_PARAMETERS = 2_000
MAX_NONLINEAR_PARAMETERS = 100
MAX_DRAWS = 1_000_000
MAX_REPLICATIONS = 1_000_000
MAX_LEVELS = 40
MAX_GROUPS = 100_000
MAX_BASIS_COLUMNS = 5_000
# Rows times columns of one design matrix or basis: 4 GB of float64.
MAX_MATRIX_ENTRIES = 500_000_000
