"""The models, in torch."""

from tmexplore.model.fitting.procedure import FitStep
from tmexplore.model.mcmc.bayesian_map import BayesianMap
from tmexplore.model.mcmc.mixture_map import MixtureMap
from tmexplore.model.storage.loading import load
from tmexplore.model.transport_map import TransportMap

__all__ = ["BayesianMap", "FitStep", "MixtureMap", "TransportMap", "load"]
