"""The link functions and response families of generalized linear models."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lofcli.arrays import Floats

Map = Callable[[Floats], Floats]
# Means and slopes are kept a few rounding errors from the ends of their range, so that weights stay finite.
EDGE = 1e-15


def scipy_special(name: str) -> Map:
    """A function of scipy.special, which is imported only when it is first called."""

    def call(values: Floats) -> Floats:
        import scipy.special

        return np.asarray(getattr(scipy.special, name)(values))

    return call


def _logistic(eta: Floats) -> Floats:
    return np.asarray(1 / (1 + np.exp(-eta)))


@dataclass(frozen=True)
class Link:
    """A link function, its inverse, and the derivative of that inverse."""

    of_mean: Map
    mean: Map
    slope: Map  # of the mean, at the linear predictor


LINKS = {
    "identity": Link(lambda mean: mean, lambda eta: eta, np.ones_like),
    "log": Link(np.log, np.exp, np.exp),
    "logit": Link(
        lambda p: np.log(p) - np.log1p(-p), _logistic, lambda eta: _logistic(eta) * _logistic(-eta)
    ),
    "probit": Link(
        scipy_special("ndtri"), scipy_special("ndtr"), lambda eta: np.exp(-eta * eta / 2) / np.sqrt(2 * np.pi)
    ),
    "cloglog": Link(
        lambda p: np.log(-np.log1p(-p)),
        lambda eta: -np.expm1(-np.exp(eta)),
        lambda eta: np.exp(eta - np.exp(eta)),
    ),
    "inverse": Link(np.reciprocal, np.reciprocal, lambda eta: -(eta**-2.0)),
    "sqrt": Link(np.sqrt, lambda eta: np.where(eta >= 0, eta * eta, np.nan), lambda eta: 2 * eta),
}


def _y_log_ratio(y: Floats, mean: Floats) -> Floats:
    return np.asarray(y * np.log(np.where(y > 0, y / mean, 1.0)))


@dataclass(frozen=True)
class Family:
    """A response distribution, with its default link and means from `low` to `high`.

    Its variance function is constant + linear·μ + square·μ².
    """

    name: str
    link: str
    low: float = 0.0
    high: float = np.inf
    constant: float = 0.0
    linear: float = 0.0
    square: float = 0.0
    estimates_square: bool = False

    @property
    def has_fixed_scale(self) -> bool:
        """Whether the family itself sets the dispersion to 1, as the binomial and those for counts do."""
        return self.linear > 0

    def variance(self, mean: Floats) -> Floats:
        return np.asarray(self.constant + mean * (self.linear + self.square * mean))

    def unit_deviance(self, y: Floats, mean: Floats) -> Floats:
        """Each row's contribution to the deviance, before prior weights."""
        if self.constant:
            return (y - mean) ** 2
        if not self.linear:
            return np.asarray(2 * ((y - mean) / mean - np.log(y / mean)))
        if self.name == "binomial":
            return 2 * (_y_log_ratio(y, mean) + _y_log_ratio(1 - y, 1 - mean))
        if not (a := self.square):
            return np.asarray(2 * (_y_log_ratio(y, mean) - (y - mean)))
        return np.asarray(2 * (_y_log_ratio(y, mean) - (y + 1 / a) * (np.log1p(a * y) - np.log1p(a * mean))))

    def sample(self, rng: np.random.Generator, mean: Floats, prior: Floats, dispersion: float) -> Floats:
        """Random responses with these means and prior weights.

        Overdispersion makes binomial responses beta-binomial, and counts negative binomial. Underdispersion
        of either is ignored.
        """
        if self.constant:
            return np.asarray(rng.normal(mean, np.sqrt(dispersion / prior)))
        if not self.linear:
            return np.asarray(rng.gamma(prior / dispersion, mean * dispersion / prior))
        if self.name == "binomial":
            trials = np.maximum(np.rint(prior), 1).astype(int)
            if (shared := (dispersion - 1) / max(trials.mean() - 1, 1e-9)) > 0 and trials.max() > 1:
                size = 1 / min(shared, 0.99) - 1
                mean = rng.beta(mean * size, (1 - mean) * size)
            return np.asarray(rng.binomial(trials, mean) / trials)
        excess = np.maximum(self.square or (dispersion - 1) / mean, 1e-9)
        return np.asarray(rng.poisson(prior * rng.gamma(1 / excess, mean * excess)) / prior)


FAMILIES = {
    family.name: family
    for family in (
        Family("gaussian", "identity", -np.inf, constant=1.0),
        Family("binomial", "logit", high=1.0, linear=1.0, square=-1.0),
        Family("poisson", "log", linear=1.0),
        Family("negbin", "log", linear=1.0, estimates_square=True),
        Family("gamma", "log", square=1.0),
    )
}
