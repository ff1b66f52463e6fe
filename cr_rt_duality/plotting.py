"""Plots that compare several runs. For the pictures of one run, see `Result.plot`."""

from .output.rates import fitted_slope, plot_bounds, plot_rates

__all__ = ["fitted_slope", "plot_bounds", "plot_rates"]
