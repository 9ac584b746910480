"""Data-generating processes for the size and power benchmarks."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Scenario:
    """`y = mean(x) + departure(x) + sd(x) * errors`, with `x` an array of one row per covariate."""

    name: str
    design: Callable
    n: int = 200
    departure: Callable | None = None
    errors: Callable = lambda rng, n: rng.normal(size=n)
    sd: Callable = lambda x: 1.0
    mean: Callable = lambda x: 1 + (2 * x[0] if len(x) == 1 else x.sum(axis=0))
    sample: Callable | None = None  # (rng, mean) -> y, in place of additive errors
    null: str | None = None
    culprit: str | None = None
    options: dict = field(default_factory=dict)

    def draw(self, rng):
        x = self.design(rng, self.n)
        mean = self.mean(x) + (self.departure(x) if self.departure else 0)
        y = self.sample(rng, mean) if self.sample else mean + self.sd(x) * self.errors(rng, x.shape[1])
        frame = pd.DataFrame({f"x{j + 1}": column for j, column in enumerate(x)} | {"y": y})
        return frame, self.null or "y ~ " + " + ".join(frame.columns[:-1])


def uniform(p=1, low=-1, high=1):
    return lambda rng, n: rng.uniform(low, high, (p, n))


def normal(p=1, binary=0):
    """Correlation 0.25 between the normal covariates, followed by fair binary ones."""

    def design(rng, n):
        correlated = np.sqrt(0.75) * rng.normal(size=(p, n)) + 0.5 * rng.normal(size=n)
        return np.vstack([correlated, rng.integers(0, 2, (binary, n))])

    return design


def lognormal(p=1, log_sd=1.0):
    return lambda rng, n: rng.lognormal(0, log_sd, (p, n))


def replicated(levels, times):
    return lambda rng, n: np.repeat(np.array(levels, dtype=float), times)[None]


def with_factor(shares):
    return lambda rng, n: np.vstack([rng.uniform(-1, 1, n), rng.choice(len(shares), n, p=shares)])


def zero_inflated(rng, n):
    return (rng.exponential(size=n) * (rng.random(n) < 0.3))[None]


def exponential(rng, n):
    return rng.exponential(size=n) - 1


def centred_lognormal(rng, n):
    return rng.lognormal(size=n) - np.exp(0.5)


def student3(rng, n):
    return rng.standard_t(3, n)


def outliers(rng, n):
    return rng.normal(size=n) * np.where(rng.random(n) < 0.02, 30, 1)


def bernoulli(rng, mean):
    return (rng.random(len(mean)) < mean).astype(float)


def poisson(rng, mean):
    return rng.poisson(mean).astype(float)


def total(x):
    return x.sum(axis=0)


def fanning(x):
    return np.exp(0.6 * x[0])


S = Scenario
CALIBRATION = {"design": replicated([1, 2, 5, 10, 20, 50, 100, 200], 3), "sd": lambda x: 0.02 * x[0]}
RARE_LEVELS = with_factor([0.5, 0.3, 0.14, 0.03, 0.015, 0.01, 0.005])
MICHAELIS_MENTEN = {
    "design": replicated([0.1, 0.2, 0.5, 1, 2, 5, 10, 20], 4),
    "mean": lambda x: 10 * x[0] / (1.5 + x[0]),
    "sd": lambda x: 0.4,
    "null": "y ~ vmax*x1/(k + x1)",
}
LOGISTIC = {
    "design": replicated(np.linspace(-3, 3, 10), 4),
    "mean": lambda x: 5 + 95 / (1 + np.exp(-1.6 * (x[0] - 0.3))),
    "sd": lambda x: 4.0,
    "null": "y ~ lo + (hi - lo)/(1 + exp(-slope*(x1 - mid)))",
}
DECAY = {
    "design": uniform(1, 0, 5),
    "n": 80,
    "mean": lambda x: 10 * np.exp(-0.7 * x[0]),
    "sd": lambda x: 0.2 + 0.8 * np.exp(-0.7 * x[0]),
    "null": "y ~ a*exp(-k*x1)",
}

LINEAR_NULLS = [
    S("plain", uniform()),
    S("lognormal x, sd = x", lognormal(), sd=lambda x: x[0]),
    S("exponential errors, n = 50", uniform(), 50, errors=exponential),
    S("calibration, 8 levels × 3, sd = 0.02x", **CALIBRATION),
    S("lognormal errors × (1.2 + x)", uniform(), errors=centred_lognormal, sd=lambda x: 1.2 + x[0]),
    S("binary y", uniform(), mean=lambda x: 0.2 + 0.15 * x[0], sample=bernoulli),
    S("n = 15", uniform(), 15),
    S("p = 2", uniform(2)),
    S("p = 5, sd = exp(0.6 x1)", normal(5), sd=fanning),
    S("6 normal + 4 binary, t(3) errors", normal(6, 4), errors=student3),
    S("p = 3 lognormal, sd = Σx", lognormal(3), sd=total),
    S("p = 5, exponential errors, n = 60", normal(5), 60, errors=exponential),
    S("p = 3 lognormal, exponential errors × Σx", lognormal(3, 0.7), errors=exponential, sd=total),
    S("Poisson counts", uniform(1, 0, 1), mean=lambda x: 0.3 + 4 * x[0], sample=poisson),
    S("rare events, n = 500", uniform(1, 0, 1), 500, mean=lambda x: 0.01 + 0.04 * x[0], sample=bernoulli),
    S("counts with means 0.05 to 20", replicated([0.05, 0.2, 1, 5, 20], 8), mean=total, sample=poisson),
    S("2% gross outliers", uniform(), errors=outliers),
    S("70% zeros in x, sd = 1 + x", zero_inflated, sd=lambda x: 1 + x[0]),
    S("lognormal x, constant sd", lognormal()),
    S("lognormal x, sd = x, n = 40", lognormal(), 40, sd=lambda x: x[0]),
    S("sd = 0.2 + 2|x|", normal(), sd=lambda x: 0.2 + 2 * np.abs(x[0])),
    S("no effect, p = 3", normal(3), mean=lambda x: 0 * x[0]),
    S("p = 3, n = 25", normal(3), 25),
]
OTHER_NULLS = [
    S("factor with rare levels", RARE_LEVELS, null="y ~ x1 + C(x2)"),
    S("rare levels, exponential errors", RARE_LEVELS, errors=exponential, null="y ~ x1 + C(x2)"),
    S(
        "binary y, logistic mean",
        normal(),
        mean=lambda x: 1 / (1 + np.exp(-2 * x[0])),
        sample=bernoulli,
        null="y ~ 1/(1 + exp(-a - b*x1))",
    ),
    S("n = 8", uniform(), 8),
    S("p = 50, n = 500", normal(50), 500),
    S("n = 20,000, lognormal x, sd = x", lognormal(), 20_000, sd=lambda x: x[0]),
    *(
        S(f"{name}, refit {refit}", **model, options={"refit": refit})
        for name, model in [("Michaelis–Menten", MICHAELIS_MENTEN), ("logistic", LOGISTIC), ("decay", DECAY)]
        for refit in ("full", "linear")
    ),
]

ONE_COVARIATE = [
    S("0.75x²", uniform(), departure=lambda x: 0.75 * x[0] ** 2),
    S("1.6x³", uniform(), departure=lambda x: 1.6 * x[0] ** 3),
    S("0.5 cos 4πx", uniform(), departure=lambda x: 0.5 * np.cos(4 * np.pi * x[0])),
    S("0.6 cos 10πx", uniform(), departure=lambda x: 0.6 * np.cos(10 * np.pi * x[0])),
    S("0.7 cos 20πx", uniform(), departure=lambda x: 0.7 * np.cos(20 * np.pi * x[0])),
    S("narrow bump", uniform(), departure=lambda x: 1.8 * np.exp(-(((x[0] - 0.3) / 0.05) ** 2))),
    S("step", uniform(), departure=lambda x: 1.0 * (x[0] > 0.1)),
    S("0.4 log x, lognormal x", lognormal(), departure=lambda x: 0.4 * np.log(x[0])),
    S("0.17x², normal x", normal(), departure=lambda x: 0.17 * x[0] ** 2),
    S("calibration, −0.0004x²", **CALIBRATION, departure=lambda x: -0.0004 * x[0] ** 2),
    S("5x², n = 15", uniform(), 15, lambda x: 5 * x[0] ** 2),
    S("500x + 0.75x²", uniform(), departure=lambda x: 500 * x[0] + 0.75 * x[0] ** 2),
]
SEVERAL_COVARIATES = [
    S("p = 2: 0.7 x1 x2", uniform(2), departure=lambda x: 0.7 * x[0] * x[1]),
    S("p = 2: bump", uniform(2), departure=lambda x: 2.2 * np.exp(-total((x - 0.2) ** 2) / 0.08)),
    S("p = 2: sin 6x1 sin 6x2", uniform(2), departure=lambda x: 1.1 * np.sin(6 * x).prod(axis=0)),
    S("p = 5: 0.27 x2²", normal(5), departure=lambda x: 0.27 * x[1] ** 2, culprit="x2"),
    S("p = 5: 0.7 sin 4x2", normal(5), departure=lambda x: 0.7 * np.sin(4 * x[1]), culprit="x2"),
    S("p = 5: 0.35 x2 x3", normal(5), departure=lambda x: 0.35 * x[1] * x[2]),
    S("p = 5: 0.02 (Σx)²", normal(5), departure=lambda x: 0.02 * total(x) ** 2),
    S("p = 10: 0.32 x2²", normal(10), departure=lambda x: 0.32 * x[1] ** 2, culprit="x2"),
    S("p = 10: 0.006 (Σx)²", normal(10), departure=lambda x: 0.006 * total(x) ** 2),
    S("p = 5, fanning: 0.3 x2²", normal(5), departure=lambda x: 0.3 * x[1] ** 2, sd=fanning, culprit="x2"),
    S("4 normal + binary: 0.7 x1 g", normal(4, 1), departure=lambda x: 0.7 * x[0] * x[4]),
]
FURTHER_DEPARTURES = [
    S("hinge", uniform(), departure=lambda x: 2 * np.maximum(x[0] - 0.5, 0)),
    S("saturation, normal x", normal(), departure=lambda x: np.tanh(1.5 * x[0])),
    S("0.03x², lognormal x", lognormal(), departure=lambda x: 0.03 * x[0] ** 2),
    S("√x, lognormal x, sd = x", lognormal(), departure=lambda x: np.sqrt(x[0]), sd=lambda x: x[0]),
    S("chirp", uniform(), departure=lambda x: 0.55 * np.sin(5 * (x[0] + 1) ** 2)),
    S("x², t(3) errors", uniform(), departure=lambda x: 1.1 * x[0] ** 2, errors=student3),
    S("p = 5: all bend", normal(5), departure=lambda x: 0.13 * np.array([1, -1, 1, -1, 1]) @ x**2),
    S(
        "p = 5: three products",
        normal(5),
        departure=lambda x: 0.2 * (x[0] * x[1] - x[2] * x[3] + x[1] * x[4]),
    ),
    S("p = 3 lognormal: 0.6 log x2", lognormal(3), departure=lambda x: 0.6 * np.log(x[1]), culprit="x2"),
    S("p = 4: step in x2", uniform(4), departure=lambda x: 1.4 * (x[1] > 0.1), culprit="x2"),
    S("p = 3: saturating index", normal(3), departure=lambda x: 1.1 * np.tanh(total(x))),
    S("p = 3: 1.8 x1 x2 x3", uniform(3), departure=lambda x: 1.8 * x.prod(axis=0)),
]


def bell(distance, width):
    return np.exp(-((distance / width) ** 2))


def radius(x, *centre):
    """The distance from a point in the first few covariates."""
    return np.linalg.norm(x[: len(centre)].T - centre, axis=1)


def held_out(name, design, shape):
    """The amplitude gives what a linear fit leaves of the shape a noncentrality of 10 (p + 1) in 200 rows."""
    x = design(np.random.default_rng(0), 20_000)
    left = np.linalg.lstsq(np.vstack([np.ones(x.shape[1]), x]).T, 1.0 * shape(x), rcond=None)[1][0]
    amplitude = np.sqrt(10 * (len(x) + 1) / 200 / (left / x.shape[1]))
    return S(f"p = {len(x)}: {name}", design, departure=lambda x: amplitude * shape(x))


# The default was not tuned on these. Keep it so: develop on other designs.
HELD_OUT = [
    held_out("bump, normal x", normal(2), lambda x: bell(radius(x, 0.6, -0.5), 0.7)),
    held_out("oblique ridge", uniform(2), lambda x: bell(x[0] - 0.6 * x[1] - 0.2, 0.25)),
    held_out("ring", uniform(2), lambda x: bell(radius(x, 0, 0) - 0.6, 0.2)),
    held_out("two thresholds at once", uniform(2), lambda x: (x[0] > 0.3) & (x[1] < -0.2)),
    held_out("bump", uniform(3), lambda x: bell(radius(x, -0.3, 0.2, 0.4), 0.55)),
    held_out("oblique threshold", uniform(3), lambda x: x[0] - x[1] + 0.5 * x[2] > 0.4),
    held_out("ring in two, normal x", normal(4), lambda x: bell(radius(x, 0, 0) - 1.2, 0.4)),
    held_out("oblique ridge, normal x", normal(4), lambda x: bell(x[0] + x[1] - x[2] - x[3] - 0.5, 0.9)),
    held_out("bump in three", uniform(5), lambda x: bell(radius(x, 0.3, -0.3, 0.1), 0.6)),
    held_out("oblique threshold, normal x", normal(6), lambda x: x[0] - x[2] + x[4] > 0.5),
]

FOR_NAMED_SMOOTHERS = [LINEAR_NULLS[index] for index in (0, 1, 2, 3, 5, 7, 8, 10)] + OTHER_NULLS[:1]
