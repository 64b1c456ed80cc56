"""Where cells are, and when samples were taken."""
