"""Rejection rates at the 5% level, of lofcli's default and of seven peers on the same samples.

Usage: python benchmarks/size_power.py [PART ...] [--reps N] [--only TEXT]
"""

import argparse
import zlib
from dataclasses import replace
from functools import partial
from importlib import import_module
from unittest.mock import patch

import dependent
import numpy as np
import outcomes
import pandas as pd
import scenarios
from scipy.special import fdtrc
from sparing import spared

from lofcli import LofError, audit, lack_of_fit
from lofcli.analysis import Request, fit_model
from lofcli.data.source import frame_source
from lofcli.engine.smoothers.auto import AutoViews
from lofcli.engine.statistic.comparisons import hosmer_lemeshow, le_cessie
from lofcli.options import parse_options
from lofcli.workers import workers

ALPHA = 0.05
DRAWS = 199
PEERS = ("icm", "zheng", "stute", "escanciano", "lavergne_patilea", "order_selection", "robust_reset")
# The peers cost several times what lofcli does, so the table of sizes runs them on the first samples only.
PEER_RUNS = 250
SMOOTHERS = ("bins", "poly", "kernel", "additive", "spline", "local", "wavelet")
DOUBTS = ("clustered_errors", "serial_correlation", "duplicate_rows")
CHUNK = 25
# Scenarios with more rows times covariates than this get a quarter of the runs,
LARGE = 10_000
# and those with this many covariates half.
WIDE = 4

GROUPS = vars(dependent) | vars(outcomes)
POWER_TABLES = {
    "one covariate": scenarios.ONE_COVARIATE,
    "several covariates": scenarios.SEVERAL_COVARIATES,
    "further departures": scenarios.FURTHER_DEPARTURES,
    "held out": scenarios.HELD_OUT,
}
DEPARTURES = [scenario for table in POWER_TABLES.values() for scenario in table]


def true_nulls():
    """By name, each departure's design without it. Those that draw the same samples share the first's."""
    nulls, by_sample = {}, {}
    for scenario in DEPARTURES:
        null = replace(scenario, name=f"without {scenario.name}", departure=None, culprit=None)
        model = null.draw(np.random.default_rng(0))[0].to_numpy().tobytes()
        nulls[scenario.name] = by_sample.setdefault(model, null)
    return nulls


NULL_OF = true_nulls()
ALL = {s.name: s for s in [*scenarios.LINEAR_NULLS, *scenarios.OTHER_NULLS, *DEPARTURES, *NULL_OF.values()]}


def robust_reset(frame, rng):
    """The heteroscedasticity-robust score form of RESET for a linear null, with a wild bootstrap p-value."""
    y = frame["y"].to_numpy()
    model = np.linalg.qr(np.column_stack([np.ones(len(y)), frame.drop(columns="y")]))[0]
    fitted = model @ (model.T @ y)
    index = (fitted - fitted.mean()) / fitted.std()
    added = np.column_stack([index**2, index**3])
    added -= model @ (model.T @ added)
    errors = (y - fitted) / np.sqrt(1 - (model**2).sum(axis=1)) * rng.choice([-1, 1], (DRAWS, len(y)))
    residuals = np.vstack([y - fitted, errors - errors @ model @ model.T])
    scores = residuals @ added
    covariances = np.einsum("bn,nj,nk->bjk", residuals**2, added, added)
    statistics = np.einsum("bj,bjk,bk->b", scores, np.linalg.pinv(covariances), scores)
    return np.mean(statistics >= statistics[0])


def run_chunk(shared, first):
    """For each sample: whether each test rejects, and whether lofcli blames the right covariate."""
    name, options, reps, peer_runs = shared
    scenario, found = ALL[name], []
    for rep in range(first, min(first + CHUNK, reps)):
        rng = np.random.default_rng([zlib.crc32(name.encode()), rep])
        frame, null = scenario.draw(rng)
        options = options | scenario.options | {"compare": rep < peer_runs}
        try:
            with spared(explains=bool(scenario.culprit)):
                result = lack_of_fit(frame, null, boot=DRAWS, seed=rep, jobs=1, **options)
        except LofError:
            found.append({"refused": True})
            continue
        outcome = {"lofcli": result.reject}
        if options["compare"]:
            outcome |= {name: test.p_value <= ALPHA for name, test in result.comparisons.items()}
            outcome["robust_reset"] = robust_reset(frame, rng) <= ALPHA
        if scenario.culprit and result.reject:
            shares = result.misfit.covariates
            outcome["located"] = max(shares, key=shares.get) == scenario.culprit
        found.append(outcome)
    return found


def measure(executor, scenario, reps, peer_runs=0, **options):
    """Percentages, each among the samples to which it applies."""
    frame, _ = scenario.draw(np.random.default_rng(0))
    reps //= 4 if frame.size > LARGE else 2 if frame.shape[1] > WIDE else 1
    chunks = executor.map(run_chunk, (scenario.name, options, reps, peer_runs), range(0, reps, CHUNK))
    found = [outcome for chunk in chunks for outcome in chunk]
    keys = {key for outcome in found for key in outcome}
    rates = {key: 100 * np.mean([outcome[key] for outcome in found if key in outcome]) for key in keys}
    return rates | {"runs": sum("refused" not in outcome for outcome in found)}


def print_row(*cells):
    text = [f"{cell:.1f}" if isinstance(cell, float) else str(cell).replace("|", r"\|") for cell in cells]
    print("|", " | ".join(text), "|", flush=True)


def print_header(*names):
    print()
    print_row(*names)
    print_row("---", *["--:"] * (len(names) - 1))


def size(executor, chosen, reps):
    print_header("true null", "runs", "lofcli", *PEERS)
    for scenario in chosen(scenarios.LINEAR_NULLS + scenarios.OTHER_NULLS):
        rates = measure(executor, scenario, reps, PEER_RUNS * (scenario in scenarios.LINEAR_NULLS))
        print_row(scenario.name, *(rates.get(key, "") for key in ("runs", "lofcli", *PEERS)))


def smoothers(executor, chosen, reps):
    print_header("true null", *SMOOTHERS)
    for scenario in chosen(scenarios.FOR_NAMED_SMOOTHERS):
        rates = [measure(executor, scenario, reps, smoother=smoother) for smoother in SMOOTHERS]
        print_row(scenario.name, *(rate.get("lofcli", "refused") for rate in rates))


def holds_size(rates, test):
    """Within three standard errors of alpha, so that chance hardly ever rules a peer out."""
    return rates[test] / 100 <= ALPHA + 3 * np.sqrt(ALPHA * (1 - ALPHA) / rates["runs"])


def power(executor, chosen, reps):
    """A peer that does not hold its size on a row's design is in brackets, and has no part in the lead."""
    tests, sizes = ("lofcli", *PEERS), {}
    for title, group in POWER_TABLES.items():
        print_header(title, *tests, "lead", "located")
        table = []
        for scenario in chosen(group):
            if (null := NULL_OF[scenario.name]).name not in sizes:
                sizes[null.name] = measure(executor, null, reps, reps)
            rates = measure(executor, scenario, reps, reps)
            table.append([rates.get(test, np.nan) for test in tests])
            ran = [peer for peer in PEERS if peer in rates]
            fair = [peer for peer in ran if holds_size(sizes[null.name], peer)]
            shown = rates | {peer: f"({rates[peer]:.1f})" for peer in ran if peer not in fair}
            lead = max(rates[peer] for peer in fair) - rates["lofcli"] if fair else ""
            print_row(scenario.name, *(shown.get(test, "") for test in tests), lead, rates.get("located", ""))
        if table:
            print_row("**mean**", *np.nanmean(table, axis=0), "", "")
    print_header("design", *tests)
    for name, rates in sizes.items():
        print_row(name, *(rates.get(test, "") for test in tests))


def run_design(shared, first):
    """For each sample of a design in `dependent` or `outcomes`: the verdicts, and what the warnings say."""
    group, index, reps = shared
    design, found = GROUPS[group][index], []
    for rep in range(first, min(first + CHUNK, reps)):
        # Designs that differ only in an option share their samples.
        label = design.name.removesuffix(", no option").removesuffix(", --time")
        frame, null = design.draw(np.random.default_rng([zlib.crc32(label.encode()), rep]))
        options = {} if group == "UNDECLARED" else design.options
        test = partial(lack_of_fit, frame, null) if null else partial(audit, frame, "y", "p")
        # Buckets take v_h from the draws, so they are compared at the default number.
        test = partial(test, boot=999 if group == "LARGE_DEPARTURES" else DRAWS, seed=rep, jobs=1)
        test = spared(explains=not null or group in ("UNDECLARED", "INNOCENT"))(test)
        result = test(**options)
        doubts = [w.message for w in result.warnings if w.code in DOUBTS]
        outcome = {"lofcli": result.reject, "warned": bool(doubts)}
        if group == "LOGISTIC_DEPARTURES":
            # Called directly, since --compare would also run the tests of quadratic cost.
            model = fit_model(*Request.load(frame_source(frame), null, parse_options(options)[0]))
            outcome |= {
                t.__name__: t(model.outcome, model.fit)[1] <= ALPHA for t in (hosmer_lemeshow, le_cessie)
            }
        if group == "LARGE_DEPARTURES":
            with patch.object(import_module("lofcli.analysis.model_errors"), "BUCKETS_FROM_ROWS", np.inf):
                outcome["exact"] = test().reject
            # The sample is the share of the rows that it is in the smallest table to be summed.
            with patch("lofcli.large.SUMMED_FROM_ROWS", 0), patch("lofcli.large.pilot.SAMPLE_ROWS", 3_000):
                outcome["summed"] = (summed := test()).reject
            assert summed.notes[0].code == "summed_in_cells"
        if group.startswith("ROUGH"):
            with patch.object(AutoViews, "_waves", return_value=None):
                outcome["no waves"] = test(**options).reject
        if group == "UNDECLARED":
            wanted = "".join(f"--{name} {column}" for name, column in design.options.items())
            # Where x is the time, either column names it.
            spellings = [wanted, "--time x"] if "x is time" in design.name else [wanted]
            outcome["unwarned"] = result.reject and not any(s in text for s in spellings for text in doubts)
        if group == "TINY_BENT":
            outcome["constant"] = test(**options, noise="constant").reject
        if group.startswith("TINY") and null == "y ~ x":
            outcome["mandel"] = mandel(frame.groupby("g").mean() if "g" in frame else frame) <= ALPHA
        found.append(outcome)
    return found


def mandel(frame):
    line, curve = (np.polyfit(frame.x, frame.y, degree, full=True)[1][0] for degree in (1, 2))
    return fdtrc(1, len(frame) - 3, (line - curve) / curve * (len(frame) - 3))


def designs(*tables):
    def part(executor, chosen, reps):
        for group, title, columns in tables:
            print_header(title, *columns.values())
            every = GROUPS[group]
            for design in chosen(every):
                is_costly = group == "LARGE_DEPARTURES" and design.null != "y ~ x"
                runs = 3 * reps // 8 if is_costly else reps
                chunks = executor.map(run_design, (group, every.index(design), runs), range(0, runs, CHUNK))
                rates = pd.DataFrame([outcome for chunk in chunks for outcome in chunk]).mean() * 100
                rates = dict(rates) | dict(enumerate(getattr(design, "published", ())))
                print_row(design.name, *(rates.get(key, "") for key in columns))

    return part


REJECTED = {"lofcli": "rejected"}
WAVES = {"lofcli": "lofcli", "no waves": "without `waves`"}
LOGISTIC = {
    "lofcli": "lofcli",
    "hosmer_lemeshow": "H–L",
    "le_cessie": "le Cessie",
    0: "H–L, published",
    1: "le Cessie, published",
}
PARTS = {
    "size": (size, 1_000),
    "smoothers": (smoothers, 1_000),
    "power": (power, 500),
    "clustered": (designs(("CLUSTERED", "true null", REJECTED)), 500),
    "serial": (designs(("SERIAL", "true null", REJECTED)), 500),
    "bent": (designs(("BENT", "departure", REJECTED)), 300),
    "tiny": (
        designs(
            ("TINY_NULLS", "true null", {"lofcli": "lofcli", "mandel": "Mandel"}),
            (
                "TINY_BENT",
                "departure",
                {"lofcli": "lofcli", "constant": "--noise constant", "mandel": "Mandel"},
            ),
        ),
        500,
    ),
    "families": (designs(("FAMILY_NULLS", "true null", REJECTED)), 500),
    "logistic": (designs(("LOGISTIC_DEPARTURES", "omitted term", LOGISTIC)), 300),
    "audit": (
        designs(
            ("AUDIT_NULLS", "true predictions", REJECTED),
            ("T_CAL", "bumps", {"lofcli": "lofcli", 0: "T-Cal"}),
        ),
        300,
    ),
    "rough": (designs(("ROUGH_NULLS", "true null", WAVES), ("ROUGH_DEPARTURES", "departure", WAVES)), 300),
    "absorbed": (designs(("ABSORBED", "design", REJECTED)), 500),
    "large": (
        designs(
            (
                "LARGE_DEPARTURES",
                "departure",
                {"exact": "a sign for each row", "lofcli": "buckets", "summed": "sums"},
            ),
            ("LARGE_NULLS", "true null", REJECTED),
        ),
        400,
    ),
    "summed": (designs(("SUMMED_NULLS", "true null", REJECTED)), 300),
    "warnings": (
        designs(
            ("UNDECLARED", "true null", REJECTED | {"unwarned": "without the right warning"}),
            ("INNOCENT", "a bend, with independent errors", REJECTED | {"warned": "warned"}),
        ),
        300,
    ),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--reps", type=int, help="samples for each scenario")
    parser.add_argument("--only", default="", help="run the scenarios whose name contains this")
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    with workers({"jobs": arguments.jobs}, processes=True) as executor:
        for name in arguments.parts:
            part, reps = PARTS[name]
            part(
                executor, lambda group: [s for s in group if arguments.only in s.name], arguments.reps or reps
            )


if __name__ == "__main__":
    main()
