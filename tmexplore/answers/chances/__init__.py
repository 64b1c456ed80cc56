"""Chances of passing a threshold, and return levels."""
