"""Designs with clustered, serial or copied rows, and tiny ones. The null is a line unless one is given."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Design:
    """`make` gives a frame with the columns x and `noise`; y adds the mean and the departure to the noise."""

    name: str
    make: Callable
    options: dict = field(default_factory=dict)
    departure: Callable = lambda x: 0.0
    mean: Callable = lambda x: 1 + 2 * x
    null: str = "y ~ x"
    finish: Callable = lambda frame: frame

    def draw(self, rng):
        frame = self.make(rng)
        frame["y"] = self.mean(frame.x) + self.departure(frame.x) + frame.pop("noise")
        return self.finish(frame), self.null

    def bent(self, label, departure):
        return replace(self, name=f"{self.name}: {label}", departure=departure)

    def with_options(self, label, **options):
        return replace(self, name=f"{self.name}, {label}", options=options)


def clusters(sizes, within=0.0, correlation=0.3, spread=lambda x: 1.0, slopes=0.0, skewed=False):
    """`within` is the share of x's variance that lies within clusters."""

    def make(rng):
        g = np.repeat(np.arange(len(sizes)), sizes)
        x = np.sqrt(1 - within) * rng.normal(size=len(sizes))[g] + np.sqrt(within) * rng.normal(size=len(g))
        shared = rng.exponential(size=len(sizes)) - 1 if skewed else rng.normal(size=len(sizes))
        noise = np.sqrt(correlation) * shared[g] + np.sqrt(1 - correlation) * rng.normal(size=len(g))
        noise += slopes * rng.normal(size=len(sizes))[g] * x
        return pd.DataFrame({"g": g, "x": x, "noise": spread(x) * noise}).sample(frac=1, random_state=rng)

    return make


def repeated(subjects, times):
    """Every subject is measured at the same x, and has its own level and slope."""

    def make(rng):
        g, x = np.repeat(np.arange(subjects), len(times)), np.tile(times, subjects)
        own = rng.normal(size=(2, subjects))[:, g]
        return pd.DataFrame({"g": g, "x": x, "noise": own[0] + 0.3 * own[1] * x + rng.normal(size=len(g))})

    return make


def standards(levels, injections, preparation=1.0, spread=lambda x: 1.0, named=True):
    def make(rng):
        g = np.repeat(np.arange(len(levels)), injections)
        x = np.array(levels, dtype=float)[g]
        noise = preparation * rng.normal(size=len(levels))[g] + rng.normal(size=len(g))
        return pd.DataFrame({"g": g} if named else {}).assign(x=x, noise=spread(x) * noise)

    return make


def arma(rng, n, ar=(), ma=0.0):
    shocks, values = rng.normal(size=n + 201), np.zeros(n + 200)
    values += shocks[1:] + ma * shocks[:-1]
    for t in range(len(ar), len(values)) if ar else ():
        values[t] += sum(a * values[t - lag] for lag, a in enumerate(ar, 1))
    return values[200:]


def series(n, ar=(), ma=0.0, x_ar=None, kept=1.0, count=1, level=0.0):
    """x is the time, scaled to [−1, 1], or itself an autoregression. The rows come shuffled."""

    def one(rng, g):
        span = round(n / kept)
        x = np.linspace(-1, 1, span) if x_ar is None else arma(rng, span, [x_ar]) * np.sqrt(1 - x_ar**2)
        noise = arma(rng, span, ar, ma) + level * rng.normal()
        frame = pd.DataFrame({"t": np.arange(span), "x": x, "noise": noise})
        return (frame.assign(g=g) if count > 1 else frame).sample(n, random_state=rng)

    return lambda rng: pd.concat([one(rng, g) for g in range(count)], ignore_index=True)


def points(x, spread=lambda x: 1.0, errors=lambda rng, n: rng.normal(size=n)):
    x = np.array(x, dtype=float)
    return lambda rng: pd.DataFrame({"x": x, "noise": spread(x) * errors(rng, len(x))})


def scattered(n):
    return lambda rng: pd.DataFrame({"x": rng.uniform(-1, 1, n), "noise": rng.normal(size=n)})


def parabola(height):
    """From its ends to its top."""
    return lambda x: height * (1 - ((2 * x - x.min() - x.max()) / (x.max() - x.min())) ** 2)


def square(size):
    return lambda x: size * x**2


def twice(frame):
    return pd.concat([frame, frame], ignore_index=True)


D, BY_G, BY_T = Design, {"cluster": "g"}, {"time": "t"}
UNEQUAL = [2, 2, 3, 3, 4, 5, 6, 8, 10, 15, 25, 40]
SATURATION = {"mean": lambda x: 10 * x / (1.5 + x), "null": "y ~ top*x/(k + x)"}
CONSTANT_X = D("40 × 10, x constant", clusters([10] * 40), BY_G)
MIXED_X = D("40 × 10, x half within", clusters([10] * 40, 0.5), BY_G)
INJECTIONS = D("8 standards × 3", standards(range(1, 9), 3), BY_G, mean=lambda x: 10 * x)
CLUSTERED = [
    CONSTANT_X,
    MIXED_X,
    D("40 × 10, x within", clusters([10] * 40, 1), BY_G),
    D("12 × 10, x constant", clusters([10] * 12), BY_G),
    D("12 × 10, x half within", clusters([10] * 12, 0.5), BY_G),
    D("12 × 10, x within", clusters([10] * 12, 1), BY_G),
    D("12 of 2 to 40 rows, x constant", clusters(UNEQUAL), BY_G),
    D("12 of 2 to 40 rows, x half within", clusters(UNEQUAL, 0.5), BY_G),
    D("24 of 2 to 40 rows, x constant", clusters(UNEQUAL * 2), BY_G),
    D("24 × 5, x constant, correlation 0.9", clusters([5] * 24, 0, 0.9), BY_G),
    D("30 × 6, random slopes", clusters([6] * 30, 0.8, slopes=0.7), BY_G),
    D(
        "30 × 6, skewed, sd = exp(x/2)",
        clusters([6] * 30, 0.3, 0.5, lambda x: np.exp(x / 2), skewed=True),
        BY_G,
    ),
    D("6 subjects × 8 times", repeated(6, np.arange(8.0)), BY_G),
    D("18 subjects × 8 times", repeated(18, np.arange(8.0)), BY_G),
    D("12 subjects, saturating curve", repeated(12, np.array([0.1, 0.2, 0.5, 1, 2, 4])), BY_G, **SATURATION),
    INJECTIONS,
    D(
        "8 doubling standards × 3, sd = 0.02x",
        standards(2 ** np.arange(8), 3, spread=lambda x: 0.02 * x),
        BY_G,
    ),
    D("100 rows, each twice", scattered(100), finish=twice),
    D("10 rows, each twice", points(range(10)), finish=twice),
]
ERRORS = {
    "AR(1) 0.5": ([0.5], 0),
    "AR(1) 0.8": ([0.8], 0),
    "AR(2) 0.5, 0.3": ([0.5, 0.3], 0),
    "MA(1) 0.7": ([], 0.7),
}
SERIAL = [
    *(
        D(f"{name}, x is {label}, n = {n}", series(n, *errors, x_ar), BY_T)
        for label, x_ar in [("time", None), ("AR(1) 0.9", 0.9)]
        for name, errors in {"independent": ([], 0), **ERRORS}.items()
        for n in (100, 300)
    ),
    D("AR(2) 1.0, −0.4, n = 100", series(100, [1.0, -0.4]), BY_T),
    D("MA(1) −0.6, n = 100", series(100, ma=-0.6), BY_T),
    D("AR(1) 0.8, 30% of times missing, n = 150", series(150, [0.8], kept=0.7), BY_T),
    D(
        "AR(1) 0.6, a*exp(b*x), n = 150",
        series(150, [0.6]),
        BY_T,
        mean=lambda x: 9 * np.exp(x),
        null="y ~ a*exp(b*x)",
    ),
    D("4 series × 50, AR(1) 0.7", series(50, [0.7], count=4), BY_G | BY_T),
    D("20 series × 12, AR(1) 0.6 and levels", series(12, [0.6], 0, 0.5, count=20, level=1), BY_G | BY_T),
]
BENT = [
    *(design.bent("0.2x²", square(0.2)) for design in CLUSTERED[:3]),
    CLUSTERED[12].bent("0.15x²", square(0.15)),
    *(
        D(f"independent, n = {n}", series(n)).bent(f"{size}x²", square(size)).with_options(label, **options)
        for n, size in [(100, 1.0), (200, 0.75)]
        for label, options in [("no option", {}), ("--time", BY_T)]
    ),
    *(D(f"AR(1) {ar}, n = 200", series(200, [ar]), BY_T).bent("1.5x²", square(1.5)) for ar in (0.5, 0.8)),
    D("AR(1) 0.8, x is AR(1) 0.9, n = 200", series(200, [0.8], 0, 0.9), BY_T).bent("0.3x²", square(0.3)),
    D("independent, n = 200", series(200), BY_T).bent("20 log(x + 1.05)", lambda x: 20 * np.log(x + 1.05)),
    D("independent, n = 200", series(200), BY_T).bent("0.7 sin 10x", lambda x: 0.7 * np.sin(10 * x)),
]

TINY_SIZES = (4, 5, 6, 8, 12, 16, 20)
EVEN = {n: D(f"{n} even points", points(range(1, n + 1)), mean=lambda x: 10 * x) for n in TINY_SIZES}
TINY_NULLS = [
    *EVEN.values(),
    *(
        D(
            f"{n} doubling doses, sd ∝ level^{power}",
            points(2 ** np.arange(n), lambda x, p=power: 0.05 * x**p),
        )
        for n in (5, 8, 12)
        for power in (0.5, 1)
    ),
    D(
        "6 doubling doses, sd ∝ dose, baseline 100",
        points(2 ** np.arange(6), lambda x: 0.1 * x),
        mean=lambda x: 100 + x,
    ),
    D("5 tenfold doses, sd ∝ level", points(10 ** np.arange(5), lambda x: 0.05 * x), mean=lambda x: x),
    D(
        "blank and 6 doses, sd = 0.1 + 0.05x",
        points([0, 1, 2, 5, 10, 20, 50], lambda x: 0.1 + 0.05 * x),
        mean=lambda x: x,
    ),
    D("6 doses × 3, sd ∝ level", points(np.repeat(2 ** np.arange(6), 3), lambda x: 0.05 * x)),
    D("10 even points, t(3) errors", points(range(10), errors=lambda rng, n: rng.standard_t(3, n))),
    D("15 even points, exponential errors", points(range(15), errors=lambda rng, n: rng.exponential(size=n))),
    D("16 even points, sd falls fourfold", points(range(16), lambda x: 2 - 0.1 * x)),
    D("7 doses, saturating curve", points([0.1, 0.2, 0.5, 1, 2, 5, 10], lambda x: 0.2), **SATURATION),
]
TINY_BENT = [
    EVEN[5].bent("50 sd", parabola(50)),
    *(EVEN[n].bent("4 sd", parabola(4)) for n in TINY_SIZES[1:]),
    *(
        D(f"{n} even points near zero", points(np.linspace(0, 1, n))).bent("4 sd", parabola(4))
        for n in (6, 12)
    ),
    D("8 doubling doses, sd ∝ level", points(2 ** np.arange(8), lambda x: 0.05 * x)).bent(
        "−0.002x²", square(-0.002)
    ),
    INJECTIONS.bent("4 sd", parabola(4)),
]

# Run with no option. Each names the option that a warning should.
UNDECLARED = [
    replace(design, name=f"{design.name}, undeclared")
    for design in [
        D("AR(1) 0.5, x is time, n = 200", series(200, [0.5]), BY_T),
        D("AR(1) 0.8, x is AR(1) 0.9, n = 200", series(200, [0.8], 0, 0.9), BY_T),
        D("AR(2) 0.5, 0.3, x is time, n = 100", series(100, [0.5, 0.3]), BY_T),
        D("AR(1) 0.3, x is time, n = 100", series(100, [0.3]), BY_T),
        CONSTANT_X,
        MIXED_X,
        INJECTIONS,
        D("8 standards × 3, no label", standards(range(1, 9), 3, named=False), {"cluster": "x"}),
        D("100 rows, each twice", scattered(100), finish=twice),
    ]
]
INNOCENT = [
    D("scattered x", scattered(200)).bent("x²", square(1)),
    D("x is time", series(200)).bent("x²", square(1)),
    D("x is time", series(200)).bent("20 log(x + 1.05)", lambda x: 20 * np.log(x + 1.05)),
    D("x is AR(1) 0.9", series(200, x_ar=0.9)).bent("0.3x²", square(0.3)),
    D("sorted by x", scattered(200), finish=lambda f: f.sort_values("x")).bent(
        "2|x|", lambda x: 2 * np.abs(x)
    ),
    D(
        "sorted by y, then numbered",
        scattered(200),
        finish=lambda f: f.sort_values("y").assign(id=range(200)),
    ).bent("x²", square(1)),
    D("with a label of no effect", clusters([10] * 40, 0, 0)).bent("0.2x²", square(0.2)),
    D("8 standards × 3, prepared apart", standards(range(1, 9), 3, 0), mean=lambda x: 10 * x).bent(
        "2.5 sd", parabola(2.5)
    ),
    D("7 doubling doses × 3", standards(2 ** np.arange(7), 3, 0), mean=lambda x: 20.0).bent(
        "a sigmoid of 15 sd", lambda x: 15 / (1 + (x / 6) ** 2)
    ),
    D("10 levels × 4", standards(range(1, 11), 4, 0)).bent("20 log x", lambda x: 20 * np.log(x)),
    D("rounded readings", standards(range(20), 10, 0), finish=lambda f: f.round()).bent("2 sd", parabola(2)),
]
