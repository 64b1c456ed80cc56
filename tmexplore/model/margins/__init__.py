"""Between the user's values and those that the regressions see: a chain of invertible steps."""
