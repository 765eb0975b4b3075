"""Plots and the HTML report."""

from migrato.report.plots import (
    plot_backtest,
    plot_calibration,
    plot_cpo,
    plot_cycle,
    plot_fitted,
    plot_rates,
)
from migrato.report.risk_plots import plot_forecast, plot_loss
from migrato.report.writing import fit_models, write

__all__ = [
    "fit_models",
    "plot_backtest",
    "plot_calibration",
    "plot_cpo",
    "plot_cycle",
    "plot_fitted",
    "plot_forecast",
    "plot_loss",
    "plot_rates",
    "write",
]
