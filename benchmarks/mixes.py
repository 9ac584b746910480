"""True models under random mixes of lofcli's features. `combinations.py` runs them.

A mix has one value of each entry of FEATURES. To cover a new option, add a value or an entry there, say in
`is_possible` what it cannot go with, and make its data in `draw`.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from claims import true_claim
from error_models import field
from scipy import special, stats

# Each value, and how often it is drawn beside the others.
FEATURES = {
    "command": {
        "test": 6,
        "audit": 1,
        "interval": 0.3,
        "interval of counts": 0.2,
        "quantile": 0.2,
        "classes": 0.3,
    },
    "family": {
        "gaussian": 6,
        "yes/no": 2,
        "grouped": 1,
        "probit": 0.5,
        "log-binomial": 0.5,
        "poisson": 2,
        "overdispersed": 0.7,
        "negbin": 1,
        "gamma": 1,
        "claims": 0.7,
    },
    "terms": {
        "line": 1,
        "plane": 1,
        "parabola": 1,
        "log": 1,
        "spline": 1,
        "factor": 1.5,
        "slopes": 1,
        "product": 1,
        "factorial": 1,
        "steps": 1,
        "curve": 1.5,
        "event study": 2,
    },
    "shape": {
        "uniform": 1,
        "normal": 1,
        "lognormal": 1,
        "few values": 1,
        "half zeros": 1,
        "near 1e6": 1,
        "by firm": 1,
    },
    "errors": {"normal": 2, "skewed": 1, "heavy": 1, "uneven": 1, "family's": 5},
    "effects": {"none": 5, "firm": 3, "firm + year": 2, "firm[z]": 0.5, "dummies": 1},
    "firms": {"8": 1, "20": 1, "48": 2, "many": 1},
    "clusters": {
        "none": 6,
        "firm": 3,
        "region": 1,
        "firm+year": 1,
        "(1 | firm)": 0.5,
        "crossed terms": 0.5,
        "map": 1,
    },
    "time": {"none": 4, "one column": 1, "two columns": 0.3, "seasonal": 0.4},
    "weights": {"none": 3, "precision": 1},
    "by": {"none": 12, "halves": 1},
    # Next to nothing, so that a true model is at its edge.
    "tolerance": {"none": 8, "0.01%": 1},
    # Buckets start at 10,000 rows, and sums over chunks above 200,000.
    "rows": {"20": 10, "120": 5, "480": 6, "1920": 2, "12000": 0.8, "204000": 0.5},
}
YES_OR_NO = ("yes/no", "probit", "log-binomial")
# The options, the inverse link, and the middle and the reach of the linear predictor.
FAMILIES = {
    "gaussian": ({}, lambda eta: eta, 5.0, 4.0),
    "yes/no": ({"family": "binomial"}, special.expit, -0.3, 1.8),
    "grouped": ({"family": "binomial"}, special.expit, -0.3, 1.8),
    "probit": ({"family": "binomial", "link": "probit"}, special.ndtr, 0.0, 1.0),
    "log-binomial": ({"family": "binomial", "link": "log"}, np.exp, -1.3, 0.7),
    "poisson": ({"family": "poisson"}, np.exp, 1.0, 1.3),
    "overdispersed": ({"family": "quasipoisson"}, np.exp, 1.5, 1.3),
    "negbin": ({"family": "negbin"}, np.exp, 1.5, 1.3),
    "gamma": ({"family": "gamma"}, np.exp, 1.0, 1.3),
    "claims": ({"family": "quasipoisson"}, np.exp, 4.0, 1.0),
}
# The options and the random terms that declare each kind of cluster.
CLUSTERS = {
    "none": ({}, ""),
    "firm": ({"cluster": "firm"}, ""),
    "region": ({"cluster": "region"}, ""),
    "firm+year": ({"cluster": "firm+year"}, ""),
    "(1 | firm)": ({}, " + (1 | firm)"),
    "crossed terms": ({}, " + (1 | year) + (1 | firm)"),
    "map": ({"space": "east,north"}, ""),
}
BY_FIRM, TWO_WAY = ("firm", "(1 | firm)"), ("firm+year", "crossed terms")
SEASON = 7
FIRMS_IN_REGION, ROWS_IN_SMALL_FIRM, MOST_YEARS = 4, 6, 24


def is_possible(mix):
    """Whether a true model with these features exists, and has rows enough for its parameters."""
    rows, family, terms, effects = int(mix["rows"]), mix["family"], mix["terms"], mix["effects"]
    has_effects, is_dependent = effects != "none", mix["clusters"] != "none" or mix["time"] != "none"
    tested, per_firm = rows // (1 + (mix["by"] != "none")), rows / firm_count(mix)
    ruled_out = [
        (family == "gaussian") == (mix["errors"] == "family's"),
        rows == 20 and (has_effects or is_dependent or mix["by"] != "none" or family in YES_OR_NO),
        rows == 20 and terms in ("slopes", "steps", "spline", "event study"),
        terms == "event study" and effects != "firm + year",
        terms in ("log", "curve") and mix["shape"] == "near 1e6",
        effects == "firm[z]" and (per_firm < 20 or family in YES_OR_NO or terms in ("plane", "product")),
        terms == "curve"
        and (effects in ("dummies", "firm[z]") or (has_effects and mix["shape"] == "by firm")),
        terms == "curve" and family in YES_OR_NO and tested < 1_000,
        effects in ("dummies", "firm[z]") and firm_count(mix) > 50,
        has_effects and per_firm < 4,
        # A relative risk for each small firm would often peak at a probability of 1.
        family == "log-binomial" and (tested < 400 or (has_effects and per_firm < 200)),
        mix["clusters"] == "region" and (firm_count(mix) < 20 or mix["time"] != "none"),
        mix["time"] != "none" and (rows > 20_000 or (mix["clusters"] in BY_FIRM and per_firm < 4)),
        mix["clusters"] in (*TWO_WAY, "map") and (mix["time"] != "none" or rows > 20_000),
        mix["clusters"] in TWO_WAY and per_firm < 4,
        # Rare claims leave a small firm or level with none.
        family == "claims" and (tested < 400 or has_effects or terms == "curve"),
        mix["command"] != "test" and CLUSTERS[mix["clusters"]][1] != "",
        mix["weights"] != "none" and family in (*YES_OR_NO, "grouped", "negbin", "claims"),
        mix["by"] != "none" and (rows > 2_000 or (firm_count(mix) < 48 and mix["clusters"] == "region")),
        rows > 200_000 and (effects.startswith("firm") or family == "negbin"),
        # A slice that lies in one cluster is refused.
        mix["tolerance"] != "none"
        and mix["clusters"] != "none"
        and (
            mix["shape"] == "by firm" or rows < 480 or (terms == "event study" and mix["clusters"] in TWO_WAY)
        ),
        mix["command"] == "audit" and (has_effects or family in ("grouped", "probit", "log-binomial")),
        # A claim has an outcome of its own, and stands under the plainest values here.
        mix["command"] not in ("test", "audit") and (has_effects or mix["errors"] != "normal"),
    ]
    return not any(ruled_out)


def random_mix(rng, **fixed):
    """A possible mix that has the `fixed` values."""
    while True:
        mix = {
            name: str(rng.choice(list(odds), p=np.array(list(odds.values())) / sum(odds.values())))
            for name, odds in FEATURES.items()
        } | fixed
        if is_possible(mix):
            return mix


def firm_count(mix):
    return max(int(mix["rows"]) // ROWS_IN_SMALL_FIRM, 1) if mix["firms"] == "many" else int(mix["firms"])


@dataclass(frozen=True)
class Case:
    """`arguments` follow the frame in `lack_of_fit` or `audit`."""

    frame: pd.DataFrame
    arguments: tuple
    options: dict


def draw(mix, rng):
    """A table on which the mix's model is true, and the call that tests it."""
    frame = _panel(mix, rng)
    right, signal = _terms(mix["terms"], frame, rng)
    declared, random_terms = CLUSTERS[mix["clusters"]]
    right += random_terms
    if mix["effects"] != "none":
        signal = signal + 0.5 * rng.normal(size=firm_count(mix))[frame.firm]
        right += " + C(firm)" if mix["effects"] == "dummies" else f" | {mix['effects']}"
    if mix["effects"] == "firm[z]":
        signal = signal + 0.3 * rng.normal(size=firm_count(mix))[frame.firm] * frame.z
    if mix["effects"] == "firm + year":
        signal = signal + 0.3 * rng.normal(size=MOST_YEARS)[frame.year - 2000]
    options, inverse_link, middle, reach = FAMILIES[mix["family"]]
    frame["mean"] = inverse_link(middle + reach * signal / np.abs(signal).max())
    options = (
        options
        | declared
        | {
            "weights": "w" if mix["weights"] != "none" else None,
            "time": {"none": None, "two columns": "era,step"}.get(mix["time"], "t"),
            "tolerance": mix["tolerance"] if mix["tolerance"] != "none" else None,
            "by": "half" if mix["by"] != "none" else None,
        }
    )
    if mix["command"] not in ("test", "audit"):
        columns, claim = true_claim(mix["command"], signal, _latent_errors(mix, frame, rng))
        return Case(frame.assign(**columns), (), options | claim | {"on": ["x", "z", "g"]})
    frame["y"] = _response(mix, frame, _latent_errors(mix, frame, rng))
    if mix["command"] == "audit":
        return Case(frame, ("y", "mean"), options | {"on": ["x", "z", "g"]})
    left = "cbind(y, trials - y)" if mix["family"] == "grouped" else "y"
    if mix["terms"] == "curve" and mix["effects"] == "none":
        right = f"a + {right}"
    return Case(frame.drop(columns="mean"), (f"{left} ~ {right}",), options)


def _panel(mix, rng):
    """Rows in order of firm and time. Each half of the table has its own firms."""
    rows, firms = int(mix["rows"]), firm_count(mix)
    firm = np.arange(rows) * firms // rows
    in_firm = np.arange(rows) - np.searchsorted(firm, firm)
    years = min(in_firm.max() + 1, MOST_YEARS)
    t = in_firm if mix["clusters"] in BY_FIRM else np.arange(rows)
    x = {
        "uniform": lambda: rng.uniform(1, 3, rows),
        "normal": lambda: rng.normal(8, 1, rows),
        "lognormal": lambda: rng.lognormal(0, 0.8, rows),
        "few values": lambda: rng.permutation(np.arange(rows) % 7 + 1.0),
        "half zeros": lambda: rng.exponential(size=rows) * (rng.random(rows) < 0.5),
        "near 1e6": lambda: 1e6 + rng.normal(size=rows),
        "by firm": lambda: 8 + rng.normal(size=firms)[firm] + 0.3 * rng.normal(size=rows),
    }[mix["shape"]]()
    return pd.DataFrame(
        {
            "firm": firm,
            "region": firm // FIRMS_IN_REGION,
            "half": np.where(firm < firms / 2, "first", "second"),
            "treat": firm % 2,
            "year": 2000 + in_firm * years // (in_firm.max() + 1),
            "t": t,
            "era": t // 12,
            "step": t % 12 + 1,
            "x": x,
            "z": rng.normal(size=rows),
            "g": rng.permutation(np.array(list("abcd"))[np.arange(rows) % 4]),
            "k": rng.integers(1, 6, rows),
            "w": rng.choice([0.5, 1.0, 2.0, 5.0], rows) if mix["weights"] != "none" else 1.0,
            "trials": rng.integers(2, 15, rows),
        }
        | ({"east": rng.random(rows), "north": rng.random(rows)} if mix["clusters"] == "map" else {})
    )


def _terms(kind, frame, rng):
    """The right side of a formula, and a function that it spans."""
    x, z = frame.x.to_numpy(), frame.z.to_numpy()
    u, level = (x - x.mean()) / x.std(), rng.normal(size=4)[pd.factorize(frame.g, sort=True)[0]]
    return {
        "line": lambda: ("x", u),
        "plane": lambda: ("x + z + k", u - z + 0.3 * (frame.k - 3)),
        "parabola": lambda: ("x + I(x^2)", u - 0.3 * u**2),
        "log": lambda: ("log(x + 1)", np.log(x + 1) - np.log(x + 1).mean()),
        "spline": lambda: ("bs(x, df=4)", u - 0.3 * u**2 + 0.05 * u**3),
        "factor": lambda: ("x + g", u + level),
        "slopes": lambda: ("x*g", u + level + 0.5 * u * level),
        "product": lambda: ("x*z", u + z + 0.5 * u * z),
        "factorial": lambda: ("g + k", level + 0.3 * (frame.k - 3)),
        "steps": lambda: ("x + C(k)", u + rng.normal(size=6)[frame.k]),
        "curve": lambda: ("b*exp(-c*x)", 4 * np.exp(-(x - x.min()) / x.std()) - 1.5),
        "event study": lambda: (
            str(rng.choice(["x + C(year):treat", "x + i(year, treat, ref=2000)"])),
            u + frame.treat * (frame.year > frame.year.median()),
        ),
    }[kind]()


def _latent_errors(mix, frame, rng):
    """Standard normal, and correlated as the mix declares."""
    latent = rng.normal(size=len(frame))
    if mix["time"] != "none":
        lag = SEASON if mix["time"] == "seasonal" else 1
        for row in np.flatnonzero(frame.t >= lag):
            latent[row] = 0.5 * latent[row - lag] + 0.75**0.5 * latent[row]
    elif mix["clusters"] == "map":
        latent = 0.3**0.5 * field(rng, frame[["east", "north"]].to_numpy(), 0.1) + 0.7**0.5 * latent
    elif mix["clusters"] != "none":
        ways = (
            ["firm", "year"]
            if mix["clusters"] in TWO_WAY
            else ["region" if mix["clusters"] == "region" else "firm"]
        )
        shared = sum(_shared(mix, frame[way].to_numpy() - frame[way].min(), rng) for way in ways)
        latent = (0.3 / len(ways)) ** 0.5 * shared + 0.7**0.5 * latent
    return latent


def _shared(mix, cluster, rng):
    if mix["effects"] == "none" or mix["family"] == "gaussian":
        return rng.normal(size=cluster.max() + 1)[cluster]
    # Beside a link, a shared level and the firm's effect would not add up to the model.
    shared = rng.normal(size=(cluster.max() + 1, len(cluster) // 50 + 5))
    return shared[cluster, rng.integers(0, shared.shape[1], len(cluster))]


def _response(mix, frame, latent):
    """Through a Gaussian copula, so that each row has its mean whatever the correlation."""
    mean, weight, rank = frame["mean"].to_numpy(), frame.w.to_numpy(), special.ndtr(latent)
    family = mix["family"]
    if family == "gaussian":
        noise = {
            "normal": lambda: latent,
            "skewed": lambda: -special.log_ndtr(-latent) - 1,
            "heavy": lambda: special.stdtrit(4, rank) / 2**0.5,
            "uneven": lambda: latent * (0.3 + 1.5 * frame.x.rank(pct=True)),
        }[mix["errors"]]()
        return mean + noise / np.sqrt(weight)
    if family in YES_OR_NO:
        return (rank < mean).astype(int)
    if family == "grouped":
        return stats.binom.ppf(rank, frame.trials, mean)
    if family == "poisson":
        return stats.poisson.ppf(rank, mean * weight) / weight
    if family == "claims":  # in 15% of the rows, and lognormal
        size = np.exp(1.2 * special.ndtri(np.clip(1 - (1 - rank) / 0.15, 0, 1)) - 0.72)
        return mean * size / 0.15
    if family == "gamma":
        return special.gammaincinv(3 * weight, rank) * mean / (3 * weight)
    return stats.nbinom.ppf(rank, 3, 3 / (3 + mean * weight)) / weight
