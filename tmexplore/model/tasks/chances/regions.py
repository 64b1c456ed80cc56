"""The weights of a region's mean, which chances share with `regional_mean`."""

from tmexplore.fields.preparation.region_weights import region_weights

__all__ = ["region_weights"]
