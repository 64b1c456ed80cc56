"""The paper's mixture (its Section 4): each location has its own clusters of errors."""
