"""Draws given observations: points anywhere and means over boxes, each with its error."""
