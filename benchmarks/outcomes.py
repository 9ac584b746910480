"""Designs with yes/no outcomes and counts, audits of predictions, absorbed effects, and large tables."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit


@dataclass(frozen=True)
class Case:
    """With no `null`, the column p is audited. `published` is an outside figure for the same design."""

    name: str
    make: Callable
    null: str | None = "y ~ x"
    options: dict = field(default_factory=dict)
    published: tuple = ()

    def draw(self, rng):
        return pd.DataFrame(self.make(rng)), self.null


def flips(rng, probabilities):
    return (rng.random(len(probabilities)) < probabilities).astype(float)


def logistic(n, logit, x=lambda rng, n: rng.uniform(-3, 3, n)):
    def make(rng):
        values, d = x(rng, n), rng.integers(0, 2, n)
        return {"x": values, "d": d, "y": flips(rng, expit(logit(values, d)))}

    return make


def counts(n, log_mean, excess=lambda x, mean: 0.0, zeros=0.0):
    """The variance is μ + excess·μ², before any extra zeros."""

    def make(rng):
        x = rng.uniform(-1, 1, n)
        mean = np.exp(log_mean(x))
        extra = np.maximum(excess(x, mean), 1e-9)
        return {"x": x, "y": rng.poisson(rng.gamma(1 / extra, mean * extra, n)) * (rng.random(n) >= zeros)}

    return make


def grouped(groups, trials, spread):
    def make(rng):
        x = np.linspace(-2.5, 2.5, groups)
        p = expit(1.2 * x)
        s = rng.binomial(trials, rng.beta(p / spread, (1 - p) / spread) if spread else p)
        return {"x": x, "s": s, "f": trials - s}

    return make


def clustered_flips(clusters, size):
    """Correlated within clusters, yet with a logistic mean for each row."""

    def make(rng):
        g = np.repeat(np.arange(clusters), size)
        x = rng.normal(size=clusters)[g] + rng.normal(size=len(g))
        uniform = np.where(rng.random(len(g)) < 0.6, rng.random(clusters)[g], rng.random(len(g)))
        return {"g": g, "x": x, "y": 1.0 * (uniform < expit(-1 + 0.8 * x))}

    return make


def amounts(rng, n=150):
    x = rng.uniform(-1, 1, n)
    return {"x": x, "y": rng.gamma(1.5, np.exp(1 + x) / 1.5)}


BINOMIAL, POISSON = {"family": "binomial"}, {"family": "poisson"}
FAMILY_NULLS = [
    *(
        Case(f"logit {name}, n = {n}", logistic(n, logit, x), options=BINOMIAL)
        for n in (200, 1_000)
        for name, logit, x in [
            ("0.8x, x on ±3", lambda x, d: 0.8 * x, lambda rng, n: rng.uniform(-3, 3, n)),
            ("0.8x, x on ±6", lambda x, d: 0.8 * x, lambda rng, n: rng.uniform(-6, 6, n)),
            ("0.8x, x normal", lambda x, d: 0.8 * x, lambda rng, n: rng.normal(0, 1.5, n)),
            ("−4.9 + 0.65x, x χ²(4)", lambda x, d: -4.9 + 0.65 * x, lambda rng, n: rng.chisquare(4, n)),
        ]
    ),
    Case("rare events (2%), n = 1,000", logistic(1_000, lambda x, d: -4.5 + 0.7 * x), options=BINOMIAL),
    Case("logit with a factor, n = 60", logistic(60, lambda x, d: 0.6 * x + d), "y ~ x + d", BINOMIAL),
    Case("yes/no in 40 clusters of 10", clustered_flips(40, 10), options=BINOMIAL | {"cluster": "g"}),
    Case("8 doses × 30 trials", grouped(8, 30, 0), "cbind(s, f) ~ x", BINOMIAL),
    Case("60 groups × 15 trials, overdispersed", grouped(60, 15, 0.2), "cbind(s, f) ~ x", BINOMIAL),
    Case("Poisson, means 1 to 7", counts(200, lambda x: 1 + x), options=POISSON),
    Case("Poisson, means 0.02 to 7", counts(200, lambda x: 3 * x - 1), options=POISSON),
    Case("Poisson, means 0.02 to 0.4, n = 500", counts(500, lambda x: 1.5 * x - 2.5), options=POISSON),
    Case(
        "variance μ + μ², as Poisson", counts(200, lambda x: 1 + 1.5 * x, lambda x, m: 1.0), options=POISSON
    ),
    Case("variance 5μ, as Poisson", counts(200, lambda x: 1 + x, lambda x, m: 4 / m), options=POISSON),
    Case("40% extra zeros, as Poisson", counts(200, lambda x: 1.5 + x, zeros=0.4), options=POISSON),
    Case(
        "variance μ + μ², as negbin",
        counts(200, lambda x: 1 + 1.5 * x, lambda x, m: 1.0),
        options={"family": "negbin"},
    ),
    Case("gamma amounts", amounts, options={"family": "gamma"}),
]
# From ebrahimkhaled/logistic-gof-benchmark (CC BY), with its figures for Hosmer-Lemeshow and le Cessie.
LOGISTIC_DEPARTURES = [
    Case(f"{name}, n = {n:,}", logistic(n, logit), null, BINOMIAL, figures)
    for name, logit, null, runs in [
        (
            "0.035x²",
            lambda x, d: -1.138 + 1.257 * x + 0.035 * x**2,
            "y ~ x",
            {1_000: (8.6, 11.4), 5_000: (17.2, 27.8)},
        ),
        ("0.5x²", lambda x, d: -3.232 + 0.558 * x + 0.5 * x**2, "y ~ x", {200: (99.9, 99.8)}),
        (
            "0.09xd",
            lambda x, d: -1.792 + 0.135 * x + 0.27 * d + 0.09 * x * d,
            "y ~ x + d",
            {1_000: (6.4, 12.1), 5_000: (13.4, 41.3)},
        ),
        (
            "0.597xd",
            lambda x, d: -1.792 + 0.135 * x + 1.791 * d + 0.597 * x * d,
            "y ~ x + d",
            {200: (42.0, 62.2), 500: (83.9, 95.7)},
        ),
        ("0.5 sin 6x", lambda x, d: 0.8 * x + 0.5 * np.sin(6 * x), "y ~ x", {1_000: ("", "")}),
    ]
    for n, figures in runs.items()
]


def scored(n, features, kind="yes/no", base=-1.5):
    def make(rng):
        x = rng.normal(size=(features, n))
        x[::3] = np.exp(x[::3])
        columns = {f"x{j}": column for j, column in enumerate(x)}
        columns |= {
            f"x{j}": rng.choice(list("abcde"), n, p=[0.5, 0.3, 0.1, 0.08, 0.02])
            for j in range(4, features, 5)
        }
        index = base + x[1] + 0.5 * x[2] * (x[0] > 1)
        if kind == "yes/no":
            return columns | {"p": expit(index), "y": flips(rng, expit(index))}
        mean = np.exp(0.7 * index + 1)
        return columns | {
            "p": mean,
            "y": rng.poisson(rng.gamma(2, mean / 2)) if kind == "counts" else rng.gamma(2, mean / 2),
        }

    return make


def t_cal(n, m):
    """The bumps of Lee, Huang, Hassani and Dobriban's T-Cal."""

    def make(rng):
        z = rng.random(n)
        whole, u = np.divmod(2 * m * (z - 0.25), 1)
        bump = (-1) ** whole * 100 * m**-0.6 * np.exp(-1 / np.maximum(u * (1 - u), 1e-9))
        return {"p": z, "y": flips(rng, z + bump * (np.abs(z - 0.5) <= 0.25))}

    return make


AUDIT_NULLS = [
    Case("yes/no, 30 features, n = 500", scored(500, 30), None),
    Case("rare events, 10 features, n = 1,000", scored(1_000, 10, base=-4), None),
    Case("counts, 30 features, n = 500", scored(500, 30, "counts"), None),
    Case("amounts, 30 features, n = 500", scored(500, 30, "amounts"), None),
]
T_CAL = [
    Case(f"n = {n:,}, m = {m}", t_cal(n, m), None, published=(figure,))
    for n, m, figure in [
        (2_000, 40, 58), (2_000, 50, 23), (2_000, 60, 11),
        (5_000, 60, 77), (5_000, 80, 33), (10_000, 80, 92), (10_000, 100, 64)
    ]
]  # fmt: skip


def panel(firms, years, bend=0.0):
    def make(rng):
        firm, year = np.repeat(np.arange(firms), years), np.tile(np.arange(years), firms)
        level = 2 * rng.normal(size=firms)[firm]
        x = 0.4 * level + rng.normal(size=len(firm))
        noise = np.exp(x / 4) * (rng.exponential(size=len(x)) - 1)
        return {"firm": firm, "year": year, "x": x, "y": level + np.sin(year) + x + bend * x**2 + noise}

    return make


ABSORBED = [
    Case(
        f"{firms} firms × {years} years{', 0.15x²' * bool(bend)}",
        panel(firms, years, bend),
        "y ~ x | firm + year",
    )
    for firms, years, bend in [(20, 3, 0), (40, 2, 0), (200, 2, 0), (100, 5, 0), (200, 2, 0.15)]
]


def large(x, sd=lambda x: 1.0, errors=lambda rng, n: rng.normal(size=n), departure=lambda x: 0.0, n=12_000):
    def make(rng):
        values = x(rng, n)
        return {"x": values, "y": 1 + values + departure(values) + sd(values) * errors(rng, n)}

    return make


def skewed(rng, n):
    return rng.exponential(size=n) - 1


def even(rng, n):
    return np.sort(rng.uniform(-1, 1, n))


LARGE_NULLS = [
    Case("sorted x", large(even)),
    Case(
        "lognormal x, skewed errors, sd = x",
        large(lambda rng, n: rng.lognormal(size=n), lambda x: x, skewed),
    ),
    Case(
        "10 values of x, 7 of y at each",
        large(lambda rng, n: rng.integers(0, 10, n), errors=lambda rng, n: rng.integers(-3, 4, n)),
    ),
    Case("rare events (1%)", logistic(12_000, lambda x, d: -5.5 + 0.9 * x), options=BINOMIAL),
    Case("audit of rare events, 3 features", scored(12_000, 3, base=-4), None),
]
SUMMED = 210_000


def sorted_discrete(rng):
    x = rng.integers(0, 10, SUMMED)
    return pd.DataFrame({"x": x, "y": x + rng.integers(-3, 4, SUMMED)}).sort_values(["x", "y"])


def late_level(rng):
    x, g = rng.lognormal(size=SUMMED), np.repeat([0, 1, 2, 3], [SUMMED - 30_300, 30_000, 290, 10])
    return {"x": x, "g": g, "y": x + g + (1 + g) * np.sqrt(x) * skewed(rng, SUMMED)}


def clustered_decay(rng):
    g = rng.integers(0, 1_000, SUMMED)
    x = rng.uniform(0, 2, 1_000)[g] + rng.uniform(0, 1, SUMMED)
    return {"x": x, "g": g, "y": 5 * np.exp(-x) + 0.5 * rng.normal(size=1_000)[g] + rng.normal(size=SUMMED)}


def in_cube(p, departure, n=12_000):
    def make(rng):
        x = rng.uniform(-1, 1, (p, n))
        return {f"x{j + 1}": x[j] for j in range(p)} | {"y": rng.normal(x.sum(axis=0) + departure(x))}

    return make


SUMMED_NULLS = [
    Case("sorted x", large(even, n=SUMMED)),
    Case(
        "lognormal x, skewed errors, sd = x",
        large(lambda rng, n: rng.lognormal(size=n), lambda x: x, skewed, n=SUMMED),
    ),
    Case("10 values of x, 7 of y at each, sorted by both", sorted_discrete),
    Case("lognormal x, rare levels last, skewed and uneven errors", late_level, "y ~ x + C(g)"),
    Case("rare events (0.1%)", logistic(SUMMED, lambda x, d: -7.9 + 0.9 * x), options=BINOMIAL),
    Case("decay, 1,000 clusters", clustered_decay, "y ~ a*exp(-k*x)", {"cluster": "g"}),
]
LARGE_DEPARTURES = [
    Case("0.09x²", large(even, departure=lambda x: 0.09 * x**2)),
    Case("0.1 sin 150x", large(even, departure=lambda x: 0.1 * np.sin(150 * x))),
    Case(
        "0.04 log x, lognormal x",
        large(lambda rng, n: rng.lognormal(size=n), departure=lambda x: 0.04 * np.log(x)),
    ),
    Case(
        "p = 2: bump",
        in_cube(2, lambda x: 0.23 * np.exp(-((x - 0.2) ** 2).sum(axis=0) / 0.08)),
        "y ~ x1 + x2",
    ),
    Case("p = 3: ridge", in_cube(3, lambda x: 0.06 * np.cos(2 * (x[0] - x[1] + x[2]))), "y ~ x1 + x2 + x3"),
]


def series(ar, ma, n=1_500):
    """A line in time, with ARMA errors."""

    def make(rng):
        errors = lfilter([1, *ma], [1, *(-a for a in ar)], rng.normal(size=n + 200))[200:]
        return {"x": np.arange(n), "y": np.arange(n) / n + errors}

    return make


def clustered_line(clusters, size, within):
    def make(rng):
        g = np.repeat(np.arange(clusters), size)
        x = rng.normal(size=clusters)[g] + within * rng.normal(size=len(g))
        return {"g": g, "x": x, "y": x + rng.normal(size=clusters)[g] + skewed(rng, len(g))}

    return make


def gaussian(rng, n):
    return rng.normal(size=n)


def lognormal(rng, n):
    return rng.lognormal(size=n)


# Tables with rows enough for the waves view, which was not tuned on these. Keep it so.
ROUGH_NULLS = [
    Case("n = 400", large(even, n=400)),
    Case("lognormal x, skewed errors, sd = x, n = 1,500", large(lognormal, lambda x: x, skewed, n=1_500)),
    Case("t(2.5) errors, n = 1,500", large(even, errors=lambda rng, n: rng.standard_t(2.5, n), n=1_500)),
    Case("rare events (2%), n = 3,000", logistic(3_000, lambda x, d: -4.5 + 0.7 * x), options=BINOMIAL),
    Case("Poisson, means 0.02 to 7, n = 1,500", counts(1_500, lambda x: 3 * x - 1), options=POISSON),
    Case("500 firms × 2 years", panel(500, 2), "y ~ x | firm + year"),
    Case("300 clusters of 4, x constant", clustered_line(300, 4, 0), options={"cluster": "g"}),
    Case("15 clusters of 80, x nearly constant", clustered_line(15, 80, 0.1), options={"cluster": "g"}),
    *(
        Case(f"{name}, x is time, n = 1,500", series(ar, ma), options={"time": "x"})
        for name, ar, ma in [("AR(1) 0.8", [0.8], []), ("MA(1) 0.7", [], [0.7]), ("MA(1) −0.6", [], [-0.6]),
                             ("ARMA(1, 1) 0.9, −0.7", [0.9], [-0.7])]
    ),
]  # fmt: skip
ROUGH_DEPARTURES = [
    Case(f"{name}, n = {n:,}", large(x, departure=departure, n=n))
    for name, n, x, departure in [
        ("a sawtooth of 45 teeth", 800, even, lambda x: 1.2 * (22.5 * x % 1)),
        ("a square wave, normal x", 3_000, gaussian, lambda x: 0.17 * np.sign(np.sin(70 * x))),
        ("a chirp", 3_000, even, lambda x: 0.24 * np.sin(60 * (x + 1.5) ** 2)),
        ("seven spikes", 3_000, even, lambda x: 1.1 * (np.abs(3.5 * x % 1 - 0.4) < 0.012)),
        ("a ripple in log x, lognormal x", 20_000, lognormal, lambda x: 0.14 * np.sin(400 * np.log(x))),
        ("smooth: a cubic", 800, even, lambda x: 0.75 * x**3),
        ("smooth: a hinge, normal x", 3_000, gaussian, lambda x: 0.22 * np.maximum(x - 0.5, 0)),
        ("smooth: a wide bump", 3_000, even, lambda x: 0.22 * np.exp(-(((x - 0.2) / 0.25) ** 2))),
    ]
] + [
    Case("p = 3: 0.24 sin 130x2, n = 3,000", in_cube(3, lambda x: 0.24 * np.sin(130 * x[1]), 3_000), "y ~ .")
]  # fmt: skip
