"""Where a nonlinear fit starts, so that it ends at the best optimum."""
