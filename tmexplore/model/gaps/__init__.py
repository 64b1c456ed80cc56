"""Values that are missing or censored: a first guess at them, and filling them with the map."""
