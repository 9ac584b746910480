"""From residuals to a p-value: variances, the choice of h, and the other tests."""
