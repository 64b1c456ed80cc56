"""Whole runs: covariates, seasons, memory, predictors, and simulating step by step."""
