"""The Fit panel."""

from tmexplore.app.panels.fit.panel import FitPanel

__all__ = ["FitPanel"]
