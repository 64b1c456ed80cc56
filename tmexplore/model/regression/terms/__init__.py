"""What can enter a regression, each with its own θ."""
