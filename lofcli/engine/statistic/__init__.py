"""The steps from residuals to a p-value: variances, the choice of h, and other tests for comparison."""
