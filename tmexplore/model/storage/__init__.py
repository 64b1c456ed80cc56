"""Files: saved maps, draws and scores."""
