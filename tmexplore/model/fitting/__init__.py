"""Finding θ: starts, subsamples, the optimiser and calibration."""
