"""The Observe mode."""

from tmexplore.app.panels.simulate.observe.mode import Observing

__all__ = ["Observing"]
