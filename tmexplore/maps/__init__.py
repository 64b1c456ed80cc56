"""From cells to pictures: projections, pixel-to-cell tables, colours and lines. No widgets, no torch."""

# Import matplotlib and cartopy at the top of a module: a first import on two threads at once fails.
