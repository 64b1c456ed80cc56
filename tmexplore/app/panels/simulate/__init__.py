"""The Simulate panel. Each of its modes is one file, and one entry in `panel.MODES`."""

from tmexplore.app.panels.simulate.panel import SimulatePanel

__all__ = ["SimulatePanel"]
