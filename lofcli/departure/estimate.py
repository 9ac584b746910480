"""The departure of the true mean from the fit: its terms, its size with bounds, and its value in any row."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from lofcli.arrays import Floats
from lofcli.departure.basis import Basis, Block, Covariate
from lofcli.departure.design import MODEL, Design, Span
from lofcli.departure.gain import bounds, chance_variance, excess, z_score
from lofcli.departure.rows import Rows, Total
from lofcli.departure.search import (
    MANY_ROWS,
    Proposal,
    is_affordable,
    is_worthwhile,
    room_in,
    search,
    with_margins,
)
from lofcli.engine.axes import FITTED

NEAR_MISSES = 4
# Blocks that count unasked are small and few, so that they add little noise and time.
GENTLE_FUNCTIONS, ROWS_PER_GENTLE, MOST_GENTLE = 8, 12, 30
# Beside terms that explain this share, whatever a sample is too small to show does not matter.
SHOWN_BY_SAMPLE = 0.02
# Among the few dozen blocks that all rows are asked about, chance passes this about once in a hundred tables.
CONFIRMED = 3.5
# The z-scores at which a term that was chosen, and a mere margin of one, are named. Further ones are named
# until they account for this share of the misfit.
NAMED_TERM, NAMED_MARGIN, ACCOUNTED = 2.0, 3.0, 0.8
# Spare blocks add at most this many functions, which bounds the time that the upper bound takes.
MOST_SPARE = 300
# Where one bucket holds nearly all of a departure, nothing can confirm it, so the correction is bounded.
MOST_WITHIN = 0.8


@dataclass(frozen=True, kw_only=True)
class Function:
    """A sum of blocks, which can be evaluated on any rows."""

    basis: Basis
    coefficients: Mapping[Block, Floats]

    def at(self, rows: Rows) -> Floats:
        design = Design(self.basis, rows)
        return np.asarray(design.combine(self.coefficients).T / design.root_weights).T


@dataclass(frozen=True, kw_only=True)
class Departure:
    """Sizes are weighted sums of squares over all rows, in the response's units.

    `function` is the least-squares fit, noise included; times `shrinkage` its sum of squares is `size`.
    `terms` are the sizes along each set of covariates, the largest first.
    """

    size: float
    low: float
    high: float
    terms: Mapping[tuple[str, ...], float]
    of_prediction: float
    pieces: Mapping[tuple[str, ...], int]
    function: Function
    shrinkage: float
    inflation: float  # the errors' standard deviation over that of what `function` leaves
    span: Span
    coordinates: Floats  # of the residuals in `span`: directions × buckets

    def by_chance(self, signs: Floats) -> Function:
        """What `function` would be for each column of signs, one for each bucket, if the model were true."""
        coordinates = self.coordinates @ signs
        coordinates[: self.span.ranks[0]] = 0.0
        return Function(basis=self.function.basis, coefficients=self.span.coefficients(coordinates))


def estimate_departure(
    rows: Rows,
    factors: Mapping[str, bool],
    *,
    is_real: bool,
    alpha: float,
    crosses_prediction: bool,
    leads: Sequence[Block] = (),
    total: Total | None = None,
) -> Departure:
    """Choose the terms, and measure them.

    `factors` says for each covariate whether it is a factor. Terms are searched for only if the test found
    the misfit real; `leads` are where it saw most. With a `total`, `rows` are only a sample of the table.
    """
    covariates = {name: Covariate.of(rows.columns[name], is_factor) for name, is_factor in factors.items()}
    design, is_whole = Design(Basis(covariates), rows), total is None
    proposal = search(design, crosses_prediction) if is_real else Proposal([], [])
    terms, spare = list(proposal.terms), _spare_blocks(design, proposal, leads, is_whole)
    gentle, model = _gentle_blocks(design) if is_real else [], Span.of_model(design)
    room = model.rank + room_in(design)

    def span_of(terms: Sequence[Block]) -> Span:
        return _extended_within(model.extended(with_margins(terms)), gentle, room)

    chosen = span_of(terms) if terms else model
    # In a large table, the test's first lead gets its place however fine it is.
    most = chosen.rank + MOST_SPARE + (0 if is_whole else sum(map(design.basis.most_functions, leads[:1])))
    widest = _extended_within(chosen, spare, min(most, room))
    spare = [block for block in spare if widest.covers(block) and not chosen.covers(block)] or spare[:1]
    recalibration = [Block((FITTED,), 4)] if crosses_prediction and FITTED in covariates else []
    scores = _scores(design, [*terms, *gentle, *spare, *recalibration], total)
    confirmed = _confirmed(chosen, spare, scores, must_choose=not terms, may_add=not is_whole)
    fitted = span_of([*terms, *confirmed]) if confirmed else chosen

    size, low, high, inflation = _size(fitted, scores, alpha)
    coordinates = fitted.coordinates(scores)
    length = float(np.sum(coordinates.sum(axis=1) ** 2))
    of_prediction = [block for block in scores if block.along in ((), (FITTED,))]
    return Departure(
        size=size,
        low=low if is_real else 0.0,
        high=max(high, _size(widest, scores, alpha).high),
        terms=_shares(fitted, coordinates, [*terms, *confirmed], size),
        of_prediction=min(_size(model.extended(of_prediction), scores, alpha).estimate, size),
        pieces={block.along: block.pieces for block in fitted.blocks},
        function=Function(basis=design.basis, coefficients=fitted.coefficients(coordinates.sum(axis=1))),
        shrinkage=(size / length) ** 0.5 if length else 0.0,
        inflation=inflation,
        span=fitted,
        coordinates=coordinates,
    )


def _gentle_blocks(design: Design) -> list[Block]:
    """In few rows, a bend in each covariate and a product of each pair, as far as the rows allow.

    They count whether or not they stand out, since a small table hides several real ones in its noise.
    """
    basis, rows = design.basis, len(design.rows)
    names = [name for name in basis.covariates if name != FITTED]
    found: list[Block] = []
    for blocks in [Block((name,), 2) for name in names], [Block(pair) for pair in combinations(names, 2)]:
        small = [block for block in blocks if basis.most_functions(block) <= GENTLE_FUNCTIONS]
        if rows > MANY_ROWS or len(found) + len(small) > min(rows / ROWS_PER_GENTLE, MOST_GENTLE):
            break
        found += small
    return found


def _spare_blocks(design: Design, proposal: Proposal, leads: Sequence[Block], is_whole: bool) -> list[Block]:
    """Blocks that may hold what the terms miss, the likeliest first. They widen the upper bound."""
    names = design.basis.covariates
    finer = [Block(along, pieces * 2) for along, pieces in proposal.terms]
    finer += [Block(along, pieces * 4) for along, pieces in proposal.terms if len(along) == 1]
    singles = [Block((name,), 4 if room_in(design) >= 12 * len(names) else 1) for name in names]
    if is_whole:
        missed = proposal.near_misses
        found = [*leads[:1], *missed[:1], *leads[1:], *singles, *finer, *missed[1:NEAR_MISSES]]
    else:
        # Each block costs time in every row, and the test has already looked along all covariates there.
        leads = leads if proposal.gained < SHOWN_BY_SAMPLE else []
        found = [*leads, *finer[: len(proposal.terms)]]
    return [block for block in dict.fromkeys(found) if is_affordable(design, block)] or singles


def _extended_within(span: Span, blocks: Iterable[Block], most: float) -> Span:
    for block in blocks:
        if span.rank + span.design.basis.most_functions(block) / 2 <= most + 2:
            wider = span.extended([*block.margins(), block])
            span = wider if wider.rank <= most else span
    return span


def _scores(design: Design, terms: Sequence[Block], total: Total | None) -> dict[Block, Floats]:
    """The residuals' scores by bucket over all rows, for the model and for these blocks and their margins."""
    blocks = list(dict.fromkeys([MODEL, *(block for term in terms for block in with_margins([term]))]))
    if total is None:
        return design.scores(blocks, design.residuals)
    for block in blocks:
        design.matrix(block)  # This settles its functions, as those that the sample reaches.
    sums = total("Measuring the misfit", partial(_scores_at, design.basis, blocks), _added)
    return dict(zip(blocks, sums, strict=True))


def _scores_at(basis: Basis, blocks: Sequence[Block], rows: Rows) -> list[Floats]:
    design = Design(basis, rows)
    return list(design.scores(blocks, design.residuals).values())


def _added(first: list[Floats], second: list[Floats]) -> list[Floats]:
    return list(map(np.add, first, second))


def _confirmed(
    span: Span, spare: Sequence[Block], scores: Mapping[Block, Floats], must_choose: bool, may_add: bool
) -> list[Block]:
    """The spare blocks that stand out in all rows, if they `may_add`. With `must_choose`, at least one."""
    found, spare = list[Block](), list(spare)
    while spare and (may_add or (must_choose and not found)):
        z = {block: _z_beyond(span, block, scores) for block in spare}
        best = max(spare, key=lambda block: round(z[block], 6))
        if z[best] < CONFIRMED and (found or not must_choose):
            break
        found.append(best)
        span = span.extended([*best.margins(), best])
        spare = [block for block in spare if block != best and z[block] >= CONFIRMED]
    return found


def _z_beyond(span: Span, block: Block, scores: Mapping[Block, Floats]) -> float:
    base = span.extended(block.margins())
    gained, own = np.split(base.extended([block]).coordinates(scores), [base.rank])
    # The inner products come from a sample, and their errors leak a little of what is gained into any block.
    is_leak = excess(own) > 0 and not is_worthwhile(excess(own), len(own), excess(gained))
    return 0.0 if is_leak else z_score(own)


class _Size(NamedTuple):
    """The sum of squares of the departure within a span, with bounds. `inflation` is as in `Departure`."""

    estimate: float
    low: float
    high: float
    inflation: float


def _size(span: Span, scores: Mapping[Block, Floats], alpha: float) -> _Size:
    design, rank = span.design, span.ranks[0]
    in_model, own = np.split(span.coordinates(scores), [rank])
    total = own.sum(axis=1)
    if not (length := float(total @ total)):
        return _Size(0.0, 0.0, 0.0, 1.0)
    fitted = design.combine(span.coefficients(np.r_[np.zeros(rank), total]))
    signal = span.coordinates(design.scores(span.blocks, fitted), rank)
    # The U-statistic lacks the departure's own products within buckets.
    within = min(design.inflation(rank) * float(np.sum(signal**2)) / length, MOST_WITHIN)
    estimate = min(excess(own, design.inflation(rank)) / (1 - within), length)
    # Maximum likelihood is not least squares, so a departure can have a part within the model.
    estimate += excess(in_model) if estimate > 0 and z_score(in_model) > NAMED_TERM else 0.0

    inflation = max(design.inflation(span.rank + design.rows.absorbed_rank), 1 / (1 - within)) ** 0.5
    left = (own - signal) * max(design.inflation(span.rank), 1 / (1 - within)) ** 0.5
    # A far row is fitted too closely to show its own error, so the test's variances give a floor.
    rows = design.rows
    modelled = rows.weights * rows.variance
    dispersion = float(np.sum((design.residuals - fitted) ** 2)) * inflation**2 / modelled.sum()
    floor = dispersion * float(fitted**2 @ (modelled * rows.sampled))
    noise = 4 * max(float(np.sum((total @ left) ** 2)), floor) / length
    z = student_quantile(
        max(1 - alpha, 0.5), max(min(len(design.rows) - span.rank, design.rows.buckets.size - 1), 1)
    )
    low, high = bounds(estimate, chance_variance(left) / (1 - within), noise, z)
    return _Size(max(estimate, 0.0), low, high, inflation)


def student_quantile(level: float, free: float) -> float:
    if free < 30:
        from scipy.special import stdtrit

        return float(stdtrit(free, level))
    # Fisher's expansion, which is close enough here to spare the import.
    z = NormalDist().inv_cdf(level)
    return z + (z**3 + z) / (4 * free) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * free**2)


def _shares(
    span: Span, coordinates: Floats, terms: Sequence[Block], size: float
) -> dict[tuple[str, ...], float]:
    """The size along each set of covariates that is worth naming."""
    parts: dict[tuple[str, ...], Floats] = {}
    for block, own in zip(span.blocks[1:], np.split(coordinates, span.ranks[:-1])[1:], strict=True):
        parts[block.along] = np.vstack([parts.get(block.along, own[:0]), own])
    gains = {along: gain for along, own in parts.items() if (gain := excess(own)) > 0}
    whole, chosen = sum(gains.values()), {term.along for term in terms}
    ranked = sorted(gains, key=lambda along: -gains[along])
    named = {
        along for along in ranked if z_score(parts[along]) > (NAMED_TERM if along in chosen else NAMED_MARGIN)
    }
    for along in ranked:
        if sum(gains[own] for own in named) < ACCOUNTED * whole:
            named.add(along)
    return {along: size * gains[along] / whole for along in ranked if along in named and size}
