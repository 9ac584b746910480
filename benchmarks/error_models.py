"""Two-way clusters, mixed models, space, seasons and skewed amounts: sizes, powers and coverage.

Usage: python benchmarks/error_models.py [PART ...] [--reps N] [--only TEXT] [--jobs N]
"""

import argparse
import zlib
from dataclasses import replace

import numpy as np
import pandas as pd
from dependent import Design, arma, series, square
from scipy.special import expit
from size_power import print_header, print_row
from sparing import spared

from lofcli import LofError, audit, lack_of_fit
from lofcli.workers import workers

DRAWS, CHUNK, SLOPE = 199, 20, 2.0
# Designs with more rows than this get a quarter of the runs.
LARGE = 5_000


def crossed(
    firms, years, effects=(1.0, 1.0), in_x=1.0, kept=1.0, each=1, slopes=(0.0, 0.0), ar=0.0, uneven=False
):
    """Effects of both ways are in x and in the errors. `ar` links a firm's successive years."""

    def make(rng):
        firm, year = np.divmod(np.arange(firms * years).repeat(each), years)

        def rest():
            if not ar:
                return rng.normal(size=len(firm))
            return np.concatenate([arma(rng, years, [ar]) for _ in range(firms)]) * np.sqrt(1 - ar**2)

        def shared(first, second):
            return first * rng.normal(size=firms)[firm] + second * rng.normal(size=years)[year]

        x = (shared(in_x, in_x) + rest()) / np.sqrt(1 + 2 * in_x**2)
        noise = shared(*effects) + shared(*slopes) * x + rest()
        if uneven:
            noise = np.exp(x / 3) * (shared(*effects) + rng.exponential(size=len(x)) - 1)
        frame = pd.DataFrame({"firm": firm, "year": year, "x": x, "noise": noise / np.sqrt(3)})
        return frame.sample(frac=kept, random_state=rng)

    return make


def field(rng, points, reach, smooth=False, waves=400):
    """A Gaussian field with correlation exp(−d/reach), or exp(−d²/reach²), as a sum of random waves."""
    frequencies = rng.normal(size=(waves, points.shape[1])) / reach
    frequencies *= np.sqrt(2) if smooth else 1 / np.abs(rng.normal(size=(waves, 1)))
    return np.sqrt(2 / waves) * np.cos(points @ frequencies.T + rng.uniform(0, 2 * np.pi, waves)).sum(axis=1)


def mapped(n, reach, nugget=0.0, smooth=False, towns=0, x_is="field", height=1.0, degrees=False):
    """Points in a rectangle of width 1. x is a field like the errors, independent, or the east coordinate."""

    def make(rng):
        points = rng.random((n, 2))
        if towns:
            points = rng.random((towns, 2))[rng.integers(towns, size=n)] + 0.03 * rng.normal(size=(n, 2))
        points *= 1, height
        noise = field(rng, points, reach, smooth) if reach else rng.normal(size=n)
        x = field(rng, points, reach or 0.15, smooth) if x_is == "field" else rng.normal(size=n)
        x = (points[:, 0] - 0.5) * 12**0.5 if x_is == "east" else x
        noise = np.sqrt(1 - nugget) * noise + np.sqrt(nugget) * rng.normal(size=n)
        frame = pd.DataFrame({"east": points[:, 0], "north": points[:, 1], "x": x, "noise": noise})
        if degrees:  # across the date line, where a degree of longitude is a third of one of latitude
            frame = frame.assign(
                lon=(frame.pop("east") * 15 + 352) % 360 - 180, lat=68 + 5 * frame.pop("north")
            )
        return frame

    return make


def with_true_predictions(frame):
    return frame.assign(p=1 + SLOPE * frame.x)


def seasonal(n, lag, at_lag=0.0, ar=0.0, x_is="time", ma=0.0, kept=1.0, wave=0.0):
    """The errors e follow (1 − ar B)(1 − at_lag B^lag) e = (1 + ma B^lag) noise."""
    from scipy.signal import lfilter

    def errors(rng, span, at_lag, ar, ma=0.0):
        back = np.eye(lag + 1)[lag]
        first = np.eye(lag + 1)[0]
        shocks = rng.normal(size=span + 40 * lag)
        values = lfilter(first + ma * back, np.convolve([1, -ar], first - at_lag * back), shocks)[-span:]
        return values * np.sqrt((1 - ar**2) * (1 - at_lag**2) / (1 + ma**2))

    def make(rng):
        t = np.arange(span := round(n / kept))
        x = {
            "time": lambda: np.linspace(-1, 1, span),
            "persistent": lambda: errors(rng, span, 0.0, 0.8),
            "seasonal": lambda: errors(rng, span, 0.7, 0.0),
            "a wave": lambda: np.sin(2 * np.pi * t / lag) + 0.7 * rng.normal(size=span),
        }[x_is]()
        noise = errors(rng, span, at_lag, ar, ma) + wave * np.cos(2 * np.pi * t / lag)
        return pd.DataFrame({"t": t, "x": x, "noise": noise}).sample(n, random_state=rng)

    return make


def slow_and_fast(n):
    """Errors that are a slow autoregression plus white noise, which no short autoregression matches."""
    return lambda rng: pd.DataFrame(
        {"t": range(n), "x": np.linspace(-1, 1, n), "noise": 0.2 * arma(rng, n, [0.97]) + rng.normal(size=n)}
    )


class Claims:
    """Costs that are mostly zero and else lognormal, tested as a fit or as predictions of their true mean."""

    def __init__(self, name, n, family=None, fitted=False, share=0.07, log_sd=1.5, trade=0.0, bend=0.0):
        self.name, self.options, self.fitted = f"{name}, n = {n:,}", {"family": family}, fitted
        self.n, self.share, self.log_sd, self.trade, self.bend = n, share, log_sd, trade, bend

    def draw(self, rng):
        x, z = rng.normal(size=self.n), rng.uniform(-1, 1, self.n)
        g = rng.choice(list("abcde"), self.n, p=[0.5, 0.3, 0.1, 0.07, 0.03])
        level = (
            np.exp(0.3 * x + 0.2 * (g == "b")) if self.options["family"] or not self.fitted else 1 + 0.4 * z
        )
        # With `trade`, claims get rarer and larger along z, and their mean stays.
        chance = np.minimum(self.share * np.sqrt(level) * np.exp(-self.trade * z), 1)
        size = level * np.exp(self.bend * (z**2 - 1 / 3)) / chance
        y = (rng.random(self.n) < chance) * size * rng.lognormal(-(self.log_sd**2) / 2, self.log_sd, self.n)
        frame = pd.DataFrame({"x": x, "z": z, "g": g, "y": 100 * y})
        return (frame, "y ~ x + z + g") if self.fitted else (frame.assign(p=100 * level), None)


def as_counts(frame):
    rng = np.random.default_rng(zlib.crc32(frame.y.to_numpy().tobytes()))
    return frame.assign(y=rng.poisson(np.exp(frame.y / 3)))


def as_flips(frame):
    rng = np.random.default_rng(zlib.crc32(frame.y.to_numpy().tobytes()))
    return frame.assign(y=(rng.random(len(frame)) < expit(frame.y - 1)).astype(int))


D, BOTH, NEAR, BY_T = Design, {"cluster": "firm+year"}, {"space": "east,north"}, {"time": "t"}
TWO_WAY = [
    D("25 × 20", crossed(25, 20), BOTH),
    D("12 × 12", crossed(12, 12), BOTH),
    D("25 × 20, 60% of cells empty", crossed(25, 20, kept=0.4), BOTH),
    D("25 × 20, no clustering", crossed(25, 20, (0, 0)), BOTH),
    D("12 × 12, no clustering", crossed(12, 12, (0, 0)), BOTH),
    D("25 × 20, x unclustered", crossed(25, 20, in_x=0), BOTH),
    D("50 × 12, effects of years alone", crossed(50, 12, (0, 1)), BOTH),
    D("25 × 20, AR(1) 0.7 within firms", crossed(25, 20, ar=0.7), BOTH),
    D("15 × 30, AR(1) 0.8 within firms", crossed(15, 30, (0, 0.5), 0.3, ar=0.8), BOTH),
    D("25 × 20, skewed, sd = exp(x/3)", crossed(25, 20, uneven=True), BOTH),
    D("12 × 12 × 3 rows, a third missing", crossed(12, 12, kept=0.67, each=3), BOTH),
    D("150 × 100, 95% of cells empty", crossed(150, 100, kept=0.05), BOTH),
    D("100 × 6", crossed(100, 6), BOTH),
    D("40 × 15, both absorbed, AR(1) 0.7", crossed(40, 15, ar=0.7), BOTH, null="y ~ x | firm + year"),
    D("120 × 100", crossed(120, 100), BOTH),
]
MAXIMAL, INTERCEPTS = "y ~ x + (x | firm) + (x | year)", "y ~ x + (1 | firm) + (1 | year)"
MIXED = [
    D("20 subjects, (x | firm)", crossed(20, 10, (1, 0), slopes=(0.7, 0)), null="y ~ x + (x | firm)"),
    D("24 × 16, slopes in both ways", crossed(24, 16, slopes=(0.7, 0.7)), null=MAXIMAL),
    D("24 × 16, Poisson", crossed(24, 16), {"family": "poisson"}, null=INTERCEPTS, finish=as_counts),
    D("24 × 16, yes/no", crossed(24, 16), {"family": "binomial"}, null=INTERCEPTS, finish=as_flips),
]
SPACE = [
    *(D(f"n = 300, range {reach}", mapped(300, reach), NEAR) for reach in (0, 0.05, 0.15, 0.25)),
    *(D(f"n = 2,000, range {reach}", mapped(2_000, reach), NEAR) for reach in (0.02, 0.08, 0.25)),
    D("n = 100, range 0.25", mapped(100, 0.25), NEAR),
    D("n = 1,000, range 0.2, nugget 80%", mapped(1_000, 0.2, 0.8), NEAR),
    D("n = 300, Gaussian correlation 0.2", mapped(300, 0.2, 0.1, smooth=True), NEAR),
    D("n = 500 in 12 towns, range 0.15", mapped(500, 0.15, towns=12), NEAR),
    D("n = 300 in a 5:1 strip, range 0.1", mapped(300, 0.1, height=0.2), NEAR),
    D("n = 300, range 0.15, x independent", mapped(300, 0.15, x_is="independent"), NEAR),
    D("n = 300, range 0.15, at 70° north", mapped(300, 0.15, degrees=True), {"space": "lon,lat"}),
    *(D(f"n = 300, range {r}, x is east", mapped(300, r, x_is="east"), NEAR) for r in (0.05, 0.15, 0.25)),
    D("n = 300, range 0.15, a plane beside x", mapped(300, 0.15), NEAR, null="y ~ x + east + north"),
    D("n = 800, Gaussian correlation 0.25", mapped(800, 0.25, 0.3, smooth=True), NEAR),
    D("n = 400 in 30 towns, range 0.25", mapped(400, 0.25, towns=30), NEAR),
    *(
        D(f"audit, n = 300, range {reach}", mapped(300, reach), NEAR, null="", finish=with_true_predictions)
        for reach in (0.05, 0.15, 0.25)
    ),
]
SEASONS = [
    *(
        D(f"240 months, 0.7 at lag 12, x is {x}", seasonal(240, 12, 0.7, x_is=x), BY_T)
        for x in ("time", "persistent", "seasonal", "a wave")
    ),
    D("120 months, 0.4 at lag 12", seasonal(120, 12, 0.4), BY_T),
    D("240 months, 0.9 at lag 12", seasonal(240, 12, 0.9), BY_T),
    D("240 months, 0.6 at lag 12 and at lag 1", seasonal(240, 12, 0.6, 0.6), BY_T),
    D("240 months, MA 0.7 at lag 12", seasonal(240, 12, ma=0.7), BY_T),
    D("240 months, 0.7 at lag 12, 15% missing", seasonal(240, 12, 0.7, kept=0.85), BY_T),
    D("72 months, 0.6 at lag 12", seasonal(72, 12, 0.6), BY_T),
    D("100 quarters, 0.7 at lag 4", seasonal(100, 4, 0.7), BY_T),
    D("312 weeks, 0.6 at lag 52", seasonal(312, 52, 0.6, 0.3), BY_T),
    D("730 days, 0.7 at lag 7", seasonal(730, 7, 0.7, 0.4), BY_T),
    D("1,500 hours, 0.7 at lag 168", seasonal(1_500, 168, 0.7, 0.5), BY_T),
    D(
        "240 months, a fixed wave, x is persistent",
        seasonal(240, 12, ar=0.5, x_is="persistent", wave=2),
        BY_T,
    ),
    D("no season: AR(2) 1.4, −0.9, n = 200", series(200, [1.4, -0.9]), BY_T),
    D("no season: AR(1) 0.97 plus noise, n = 1,000", slow_and_fast(1_000), BY_T),
    D("no season: AR(1) 0.7, n = 12,000", series(12_000, [0.7]), BY_T),
    D("12,000 hours, 0.6 at lag 24 and at lag 1", seasonal(12_000, 24, 0.6, 0.6, "persistent"), BY_T),
]
AMOUNTS = [
    *(Claims("audit", n) for n in (500, 2_000, 8_000, 30_000)),
    Claims("audit as poisson", 2_000, "poisson"),
    Claims("audit, 30% have claims, log sd 2", 2_000, share=0.3, log_sd=2.0),
    Claims("audit, 2% have claims, log sd 1", 3_000, share=0.02, log_sd=1.0),
    Claims("audit, rarer and larger along z", 2_000, trade=1.2),
    Claims("least squares", 2_000, fitted=True),
    *(Claims("quasipoisson fit", n, "quasipoisson", True) for n in (500, 2_000, 30_000)),
]
POWER = [
    *(design.bent("0.2x²", square(0.2)) for design in (*TWO_WAY[:4], MIXED[1])),
    *(design.bent("0.3x²", square(0.3)) for design in SPACE[:4]),
    SPACE[4].bent("0.06x²", square(0.06)),
    SEASONS[0].bent("1.5x²", square(1.5)),
    SEASONS[1].bent("0.15x²", square(0.15)),
    D("240 months, a fixed wave of 1 sd", seasonal(240, 12, ar=0.5, wave=1), BY_T),
    D("AR(1) 0.5, n = 200", series(200, [0.5]), BY_T).bent("sin 30x", lambda x: np.sin(30 * x)),
    Claims("audit, exp(1.5z²)", 8_000, bend=1.5),
    Claims("quasipoisson fit, exp(1.5z²)", 8_000, "quasipoisson", True, bend=1.5),
]
UNDECLARED = [replace(design, options={}) for design in (SPACE[2], SPACE[10], SPACE[13], POWER[5])]
PARTS = {
    "two_way": TWO_WAY,
    "mixed": MIXED,
    "space": SPACE,
    "seasons": SEASONS,
    "amounts": AMOUNTS,
    "power": POWER,
    "undeclared": UNDECLARED,
}
COLUMNS = {
    "rejected": "rejected",
    "covered": "slope within 2 standard errors",
    "beyond": "a tiny tolerance is exceeded",
    "bounded": "rms within its bounds",
    "named": "--space is named",
}


def sample(design, rep):
    return design.draw(np.random.default_rng([zlib.crc32(design.name.encode()), rep]))


def run_chunk(shared, first):
    part, index, reps = shared
    design, found = PARTS[part][index], []
    for rep in range(first, min(first + CHUNK, reps)):
        frame, null = sample(design, rep)
        options = design.options | {"boot": DRAWS, "seed": rep, "jobs": 1}
        try:
            # With a tolerance the verdict is the bound's, and the p-value is still the test's.
            result = test(frame, null, options | {"tolerance": 1e-6})
            outcome = {"beyond": result.reject}
        except LofError:
            result, outcome = test(frame, null, options), {}
        outcome["rejected"] = result.p_value <= result.alpha
        if part == "undeclared":
            outcome = {
                "rejected": outcome["rejected"],
                "named": any("--space" in w.message for w in result.warnings),
            }
        elif part != "power" and null and "family" not in design.options:
            slope = result.fit.parameters["x"]
            outcome["covered"] = abs(slope.estimate - SLOPE) <= 2 * slope.std_error
        elif outcome["rejected"] and np.ndim(bend := getattr(design, "departure", lambda x: 0)(frame.x)):
            size = np.std(bend - np.polyval(np.polyfit(frame.x, bend, 1), frame.x))
            outcome["bounded"] = result.misfit.rms_low <= size <= result.misfit.rms_high
        found.append(outcome)
    return found


@spared()
def test(frame, null, options):
    return lack_of_fit(frame, null, **options) if null else audit(frame, "y", "p", **options)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--reps", type=int, default=300, help="samples for each design")
    parser.add_argument("--only", default="", help="run the designs whose name contains this")
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    with workers({"jobs": arguments.jobs}, processes=True) as executor:
        for part in arguments.parts:
            print_header(part, *COLUMNS.values())
            for index, design in enumerate(PARTS[part]):
                if arguments.only in design.name:
                    reps = arguments.reps // (4 if len(sample(design, 0)[0]) > LARGE else 1)
                    chunks = executor.map(run_chunk, (part, index, reps), range(0, reps, CHUNK))
                    rates = pd.DataFrame([row for chunk in chunks for row in chunk], dtype=float).mean() * 100
                    print_row(design.name, *(rates.get(key, "") for key in COLUMNS))


if __name__ == "__main__":
    main()
