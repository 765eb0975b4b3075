"""Plots and the HTML report."""

from migrato.report.plots import plot_curves, plot_cycle

__all__ = ["plot_curves", "plot_cycle"]
