"""Passing fields through all the regressions, within the memory budget. No statistics."""
