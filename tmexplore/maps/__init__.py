"""From cells to pictures: projections, pixel-to-cell tables, colours and lines. No widgets, no torch."""
