"""Plots and tables that compare several runs. For the pictures of one run, see `Result.plot`."""

from .output.pictures.rates import fitted_slope, plot_bounds, plot_rates
from .output.text.tables import as_csv, as_latex

__all__ = ["as_csv", "as_latex", "fitted_slope", "plot_bounds", "plot_rates"]
