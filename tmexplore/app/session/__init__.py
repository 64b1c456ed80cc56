"""Everything the explorer knows and does. It runs without a screen and imports no widget."""
