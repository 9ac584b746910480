"""The search for starting values from which a nonlinear fit reaches its global optimum."""
