"""Fitting of linear, nonlinear and generalized regression models, without starting values."""

from lofcli.engine.fit.model import Fit, Model
from lofcli.engine.fit.problem import Problem
from lofcli.engine.fit.solve import fit, refit, refit_many

__all__ = ["Fit", "Model", "Problem", "fit", "refit", "refit_many"]
