"""The public classes, which are thin, and their saved file."""

from tmexplore.estimators.sampled.bayesian_map import BayesianMap
from tmexplore.estimators.sampled.mixture_map import MixtureMap
from tmexplore.estimators.saving import load
from tmexplore.estimators.transport_map import TransportMap
from tmexplore.model.fitting.procedure import FitStep

__all__ = ["BayesianMap", "FitStep", "MixtureMap", "TransportMap", "load"]
