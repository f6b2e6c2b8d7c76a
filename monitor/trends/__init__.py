"""Trends of signals and outputs, thinned to a bounded size without losing their peaks."""

from monitor.trends.recorder import Trends

__all__ = ["Trends"]
