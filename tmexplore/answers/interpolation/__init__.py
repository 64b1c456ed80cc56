"""Draws at places that were never observed."""
