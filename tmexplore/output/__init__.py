"""Files of draws, runs, filled records and scores."""
