"""Baselines, comparisons and diagnostics."""

from tmexplore.compare.bands import cell_bands
from tmexplore.compare.baselines import (
    FixedRankKriging,
    LocalMatern,
    MaternField,
    TaperedCovariance,
    VariationalAutoencoder,
)
from tmexplore.compare.diagnostics import (
    coefficient_autocorrelation,
    coefficient_fields,
    coverage,
    draws_against_data,
    morph,
    noise_posterior,
    qq,
    score_by_location,
)
from tmexplore.compare.location import predictive_density, regression_at
from tmexplore.compare.methods import METHODS
from tmexplore.compare.pca import PCA, against_pca, reconstruct
from tmexplore.compare.studies import study, study_steps

__all__ = [
    "METHODS",
    "PCA",
    "FixedRankKriging",
    "LocalMatern",
    "MaternField",
    "TaperedCovariance",
    "VariationalAutoencoder",
    "against_pca",
    "cell_bands",
    "coefficient_autocorrelation",
    "coefficient_fields",
    "coverage",
    "draws_against_data",
    "morph",
    "noise_posterior",
    "predictive_density",
    "qq",
    "reconstruct",
    "regression_at",
    "score_by_location",
    "study",
    "study_steps",
]
