"""Random tables whose departure from a linear model is known: sums of bends, steps, products and bumps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

# Each kind of piece: the covariates that it takes, and its shape in their ranks r and standard scores z.
PIECES = {
    "bend": (
        1,
        lambda r, z, rng: [z[0] ** 2, np.abs(r[0] - rng.uniform(0.3, 0.7)), np.exp(3 * r[0])][
            rng.integers(3)
        ],
    ),
    "step": (1, lambda r, z, rng: 1.0 * (r[0] > rng.uniform(0.2, 0.8))),
    "wave": (1, lambda r, z, rng: np.sin(rng.uniform(8, 25) * r[0])),
    "bump": (1, lambda r, z, rng: _bump(r, 0.08, rng)),
    "product": (2, lambda r, z, rng: z[0] * z[1]),
    "bump in two": (2, lambda r, z, rng: _bump(r, 0.15, rng)),
    "product of three": (3, lambda r, z, rng: z[0] * z[1] * z[2]),
    "bump in three": (3, lambda r, z, rng: _bump(r, 0.2, rng)),
}


def _bump(ranks, width, rng):
    return np.exp(-((ranks - rng.uniform(0.3, 0.7, (len(ranks), 1))) ** 2).sum(axis=0) / (2 * width**2))


@dataclass(frozen=True)
class Truth:
    """`mean` is the true mean in each row. Each of `pieces` is the covariates of one, and if it is a bump."""

    frame: pd.DataFrame
    null: str
    options: dict
    mean: np.ndarray
    pieces: list

    def is_named_by(self, terms):
        """Whether each piece is named, and nothing else.

        Most of a bump lies along fewer covariates than it has, so any terms that cover just those name it.
        """
        named = [frozenset(along) for along in terms]

        def parts_of(own, is_bump):
            return [along for along in named if along == own or (is_bump and along < own)]

        parts = [parts_of(*piece) for piece in self.pieces]
        is_whole = all(
            own == frozenset().union(*part) for (own, _), part in zip(self.pieces, parts, strict=True)
        )
        return is_whole and all(any(along in part for part in parts) for along in named)


@dataclass(frozen=True)
class Design:
    """Without `kinds`, one to three pieces are drawn. They share the misfit equally."""

    name: str
    kinds: tuple = ()
    rows: int = 2_000
    share: float = 0.2
    covariates: int = 5
    shape: str = "mixed"
    errors: str = "normal"

    def draw(self, rng):
        count, rows = self.covariates, self.rows
        cluster = np.arange(rows) // 40
        normal = rng.normal(size=(count, rows))
        if self.shape == "correlated":
            normal = 0.5 * rng.normal(size=rows) + 0.75**0.5 * normal
        if self.errors == "clustered":
            normal = (normal + rng.normal(size=(count, cluster[-1] + 1))[:, cluster]) / 2**0.5
        ranks = ndtr(normal)
        x = (
            np.exp(0.6 * normal)
            if self.shape == "skewed"
            else np.where(rng.random((count, 1)) < 0.5, ranks, normal)
        )
        z = (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True)
        model = np.linalg.qr(np.column_stack([np.ones(rows), *z]))[0]
        possible = [kind for kind, (width, _) in PIECES.items() if width <= count]
        departure, pieces = np.zeros(rows), []
        for kind in self.kinds or rng.choice(possible, rng.integers(1, 4)):
            width, shape = PIECES[kind]
            own = rng.choice(count, width, replace=False)
            piece = shape(ranks[own], z[own], rng)
            piece = piece - model @ (model.T @ piece)
            departure += rng.choice([-1, 1]) * piece / piece.std()
            pieces.append((frozenset(f"x{j + 1}" for j in own), "bump" in kind))
        if not departure.any():  # In few rows, two steps can cancel.
            return self.draw(rng)
        departure *= (self.share / (1 - self.share)) ** 0.5 / departure.std()
        frame = pd.DataFrame({f"x{j + 1}": values for j, values in enumerate(x)})
        null, line = f"y ~ {' + '.join(frame)}", z.sum(axis=0) / count**0.5
        mean, y, options = self._response(line, departure, z[0], cluster, rng)
        return Truth(frame.assign(y=y, g=cluster, t=np.arange(rows)), null, options, mean, pieces)

    def _response(self, line, departure, z, cluster, rng):
        if self.errors == "yes/no":
            mean = expit(0.7 * line + 1.6 * departure)
            return mean, rng.binomial(1, mean), {"family": "binomial"}
        if self.errors == "counts":
            mean = np.exp(1.5 + 0.3 * line + 0.35 * departure.clip(-3, 3))
            return mean, rng.poisson(mean), {"family": "poisson"}
        noise, options = rng.normal(size=len(line)), {}
        if self.errors == "skewed and uneven":
            noise = (rng.exponential(size=len(line)) - 1) * np.exp(0.4 * z.clip(-3, 3))
        elif self.errors == "clustered":
            noise, options = 0.8 * noise + 0.6 * rng.normal(size=cluster[-1] + 1)[cluster], {"cluster": "g"}
        elif self.errors == "serial":
            for row in range(1, len(noise)):
                noise[row] = 0.6 * noise[row - 1] + 0.8 * noise[row]
            options = {"time": "t"}
        return line + departure, line + departure + noise, options


DESIGNS = [
    Design("sums of one to three pieces"),
    *(Design(f"one {kind}", (kind,)) for kind in PIECES),
    Design("a bend, a product and a step", ("bend", "product", "step")),
    Design("one covariate", covariates=1),
    Design("three covariates", covariates=3),
    Design("twelve covariates", covariates=12),
    Design("correlated covariates", shape="correlated"),
    Design("skewed covariates", shape="skewed"),
    *(Design(f"{errors} errors", errors=errors) for errors in ("skewed and uneven", "clustered", "serial")),
    *(Design(errors, errors=errors) for errors in ("yes/no", "counts")),
    Design("200 rows, two covariates", rows=200, covariates=2),
    Design("30 rows, one covariate, a share of 60%", rows=30, covariates=1, share=0.6),
    Design("20,000 rows, a share of 2%", rows=20_000, share=0.02),
]
