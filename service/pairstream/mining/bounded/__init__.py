"""The default engine: exact while the pairs fit, and within certain bounds when they don't."""
