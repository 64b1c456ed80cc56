"""The methods that the map is compared with. Each has the same fit / log_prob / sample / check."""

from collections.abc import Callable
from functools import partial

from tmexplore.compare.baselines.autoencoder import VariationalAutoencoder
from tmexplore.compare.baselines.base import Baseline
from tmexplore.compare.baselines.fixed_rank import FixedRankKriging
from tmexplore.compare.baselines.local import LocalMatern
from tmexplore.compare.baselines.matern_field import MaternField, matern
from tmexplore.compare.baselines.tapered import TaperedCovariance

BASELINES: dict[str, Callable[..., Baseline]] = {
    "Matérn": MaternField,
    "tapered": TaperedCovariance,
    "Gaspari-Cohn": partial(TaperedCovariance, taper="gaspari-cohn"),
    "fixed-rank": FixedRankKriging,
    "local": LocalMatern,
    "VAE": VariationalAutoencoder,
}
"""By their names in a study."""

__all__ = [
    "BASELINES",
    "FixedRankKriging",
    "LocalMatern",
    "MaternField",
    "TaperedCovariance",
    "VariationalAutoencoder",
    "matern",
]
