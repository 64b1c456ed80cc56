"""The shapes of cells: CF bounds and meshes."""
