"""From sources to labelled fields: which variable, which samples, which values."""
