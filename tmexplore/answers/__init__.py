"""What a fitted model is asked: gaps, observations, new places, chances, attribution and the check."""
