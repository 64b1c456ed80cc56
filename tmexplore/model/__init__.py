"""The models, in torch."""

from tmexplore.model.transport_map import FitStep, TransportMap

__all__ = ["FitStep", "TransportMap"]
