"""What coordinates mean, and where cells are."""
