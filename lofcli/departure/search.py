"""Forward selection of the departure's terms, and backward elimination of those that others make needless."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import comb, inf
from statistics import NormalDist

from lofcli.arrays import Floats
from lofcli.departure.basis import Block
from lofcli.departure.design import Design, Span
from lofcli.departure.gain import excess, z_score
from lofcli.departure.screen import MOST_CELLS, Screen, Screened
from lofcli.engine.axes import FITTED

# The chance that a term is added in error, for each of single covariates, pairs and triples.
FALSE_TERM = 0.015
# Finer pieces name no new term, so the next size need only pass a one-sided test at 5%. One farther off was
# chosen from many.
REFINES, JUMPS = 1.645, 3.0
# In a large table nearly everything stands out. An addition must gain this share of what is found so far,
# and a wide one, which slows all later steps, this much for each function.
LEAST_GAIN, GAIN_PER_FUNCTION = 0.015, 3e-4
# A screening hands on this many sets, if their cells stand out by this much. The first hands on all of few,
# where the rows are so few that trying costs little. Where they are many, the cells must stand out more.
TRIED, LEAST_SCREENED, FEW_SETS = 5, 1.0, 10
MANY_ROWS, SCREENED_IN_MANY = 5_000, 2.5
# The steps of cells gain less than splines do: 42% of a product of three lines, at two cells along each.
SPLINES_OVER_CELLS = 2.5
ROUNDS, MOST_TERMS = 4, 16
# Among more covariates, pairs are sought among those that stand out most alone, and likewise triples.
PAIRED, TRIPLED = 60, 14
# The Gram matrix is dense: this many functions take about a second to factor.
MOST_FUNCTIONS = 2_200
# Beside more functions than this, a candidate is judged against its own margins alone, which is cautious.
QUICK_RANK = 120
# With fewer rows for each function, a product of splines follows single rows at the edges of the data.
# A small table may still have one for every three rows, or with one covariate for every two, up to these.
ROWS_PER_FUNCTION, FEW_FUNCTIONS, FEW_IN_CURVE = 10, 33, 80
# In finer pieces than these the prediction tells its covariates' cells apart, and would take their blame.
SMOOTH_PREDICTION = Block((FITTED,), 8)
# Unless the prediction explains this many times what any cause does, it gets only what they leave.
CLEARLY_MORE = 1.25


def with_margins(terms: Iterable[Block]) -> list[Block]:
    """The terms and their margins, each at its finest, in the order in which they get the credit.

    Fewer covariates come first, so that a pair gets only what its covariates do not explain alone. The fine
    detail of the prediction comes last.
    """
    terms, finest = list(terms), dict[tuple[str, ...], int]()
    for block in (*terms, *(margin for term in terms for margin in term.margins())):
        finest[block.along] = max(block.pieces, finest.get(block.along, 0))
    blocks = sorted(map(Block._make, finest.items()), key=lambda block: len(block.along))
    return list(dict.fromkeys([*map(_smoothed, blocks), *blocks]))


def _smoothed(block: Block) -> Block:
    return (
        block._replace(pieces=min(block.pieces, SMOOTH_PREDICTION.pieces)) if FITTED in block.along else block
    )


def room_in(design: Design) -> float:
    """The most functions that a departure should have at these rows."""
    rows = design.rows
    return min(max((len(rows) - rows.jacobian.shape[1] - rows.absorbed_rank) / 2, 1), MOST_FUNCTIONS)


def _most_functions(design: Design) -> float:
    """The most functions in one product of splines."""
    rows, is_curve = len(design.rows), len(design.basis.covariates) == 1
    few = min(rows / 2, FEW_IN_CURVE) if is_curve else min(rows / 3, FEW_FUNCTIONS)
    return min(max(rows / ROWS_PER_FUNCTION, few, 5), MOST_FUNCTIONS)


def is_affordable(design: Design, block: Block) -> bool:
    """Whether there are rows enough for a block's functions. Levels may have fewer each than pieces."""
    functions = design.basis.most_functions(block)
    if functions <= _most_functions(design):
        return True
    is_coarsest = block.pieces == 1 or design.basis.is_saturated(block)
    return is_coarsest and functions <= MOST_CELLS and design.matrix(block).shape[1] <= room_in(design) + 2


def is_worthwhile(gain: float, rank: int, gained: float) -> bool:
    """Whether so many more functions gain enough, beside what others have `gained`."""
    return gain >= gained * max(LEAST_GAIN, GAIN_PER_FUNCTION * rank)


@dataclass(frozen=True)
class Proposal:
    """`terms` stood out in a sample. `near_misses` did not, the closest first, but might in more rows."""

    terms: Sequence[Block]
    near_misses: Sequence[Block]
    gained: float = 0.0  # the squares that the terms explain in the sample


def search(design: Design, crosses_prediction: bool) -> Proposal:
    """The terms that stand out. The prediction may interact with covariates if `crosses_prediction`."""
    state = _Search(design, crosses_prediction)
    waits = comes_last = FITTED in design.basis.covariates and not state.is_led_by_prediction()
    for _ in range(ROUNDS):
        before = set(state.terms)
        state.names = [name for name in design.basis.covariates if name != FITTED or not waits]
        for order in (1, 2, 3):
            state.add_terms(order)
            state.refine()
        if set(state.terms) == before and not waits:
            break
        waits = False
    if FITTED in design.basis.covariates:
        state.add_detail_of_prediction()
    gained = state.gained
    state.prune(spares_causes=comes_last)
    missed = sorted(state.missed.values(), key=lambda pair: -round(pair[1], 6))
    return Proposal(list(state.terms.values()), [block for block, _ in missed], gained)


class _Search:
    """`span` holds the present `terms`, and `left` is what they leave of the residuals."""

    def __init__(self, design: Design, crosses_prediction: bool) -> None:
        self.design, self.screen, self.crosses_prediction = design, Screen(design), crosses_prediction
        self.names, self.model = list(design.basis.covariates), Span.of_model(design)
        # Splines have one function more than pieces along each covariate.
        self.cells = _most_functions(design) / 1.2
        self.terms: dict[tuple[str, ...], Block] = {}
        self.missed: dict[tuple[str, ...], tuple[Block, float]] = {}
        self._alone: dict[str, float] = {}
        self._screened: set[int] = set()
        self._settled: set[Block] = set()
        self._move_to(self.model)
        self._add_best([[Block(())]], _threshold(1))

    def _move_to(self, span: Span) -> None:
        design = self.design
        design.forget(span.blocks)
        self.span, self.left = span, design.residuals - design.combine(span.fit(design.residuals))
        self.gained = float(design.residuals @ design.residuals - self.left @ self.left)
        self._scores: dict[Block, Floats] = {}

    def _z(self, blocks: Sequence[Block], is_quick: bool = True) -> float:
        """How far these blocks stand out, if they gain enough to matter."""
        z, gain, rank = self._tried(blocks, is_quick)
        return min(z, inf if is_worthwhile(gain, rank, self.gained) else LEAST_SCREENED)

    def _tried(self, blocks: Sequence[Block], is_quick: bool = True) -> tuple[float, float, int]:
        """The z-score, gain and rank of these blocks beyond the present terms and their own margins."""
        if not blocks or not all(is_affordable(self.design, block) for block in blocks):
            return -inf, 0.0, 0
        base, names = self.span, {name for block in blocks for name in block.along}
        if is_quick and base.rank - self.model.rank > QUICK_RANK:
            base = self.model.extended(with_margins(own for own in base.blocks[1:] if {*own.along} <= names))
        base = base.extended(margin for block in blocks for margin in block.margins())
        span = base.extended(blocks)
        if max(span.rank, self.span.rank + span.rank - base.rank) - self.model.rank > room_in(self.design):
            return -inf, 0.0, 0
        self._scores |= self.design.scores({*span.blocks} - self._scores.keys(), self.left)
        coordinates = span.coordinates(self._scores, base.rank)
        inflation = self.design.inflation(self.span.rank)
        return z_score(coordinates, inflation), excess(coordinates, inflation), len(coordinates)

    def is_led_by_prediction(self) -> bool:
        """Whether the prediction explains clearly more than any one covariate, pair or triple, its causes."""
        z, gain, _ = max(self._tried([block]) for block in (Block((FITTED,)), SMOOTH_PREDICTION))
        for order in (1, 2, 3) if z > _threshold(1) else ():
            screened = self.screen.scores(
                (s for s in self._sets(order) if FITTED not in s), self.left, self.cells
            )
            for block in sorted(screened, key=lambda block: -round(screened[block].z, 6))[:2]:
                alike = {
                    Block(block.along),
                    block,
                    Block(block.along, SMOOTH_PREDICTION.pieces if order == 1 else 1),
                }
                if max(self._tried([own])[1] for own in alike) * CLEARLY_MORE > gain:
                    return False
        return z > _threshold(1)

    def _add_best(self, candidates: Sequence[Sequence[Block]], threshold: float) -> None:
        """Add the candidates that stand out, the best first. Each is judged again before it is added."""
        queue = [(self._z(blocks), self.span, blocks) for blocks in candidates]
        while queue:
            queue.sort(key=lambda entry: round(entry[0], 6))
            z, judged_at, blocks = queue.pop()
            if z > threshold and judged_at is not self.span:
                queue.append((self._z(blocks), self.span, blocks))
            elif z > threshold and (len(self.terms) < MOST_TERMS or blocks[0].along in self.terms):
                self.terms |= {block.along: block for block in blocks}
                self._move_to(self.span.extended(with_margins(blocks)))
            elif len(blocks) == 1:
                self._miss(blocks[0], z)

    def _miss(self, block: Block, z: float) -> None:
        if z > self.missed.get(block.along, (None, -inf))[1]:
            self.missed[block.along] = block, z

    def _may_be_worthwhile(self, block: Block, screened: Screened) -> bool:
        """Whether an interaction's cells gain enough to repay a trial, which is slow in many rows."""
        # Cells are not swept of an absorbed effect, and so can hide any share of the gain.
        if len(self.left) <= MANY_ROWS or len(block.along) == 1 or self.design.rows.absorbed is not None:
            return True
        gain, rank = (screened.coarse_gain, 0) if block.pieces == 1 else (screened.gain, screened.cells)
        return is_worthwhile(SPLINES_OVER_CELLS * gain, rank, self.gained)

    def add_terms(self, order: int) -> None:
        """Screen the sets of so many covariates, and add those that stand out."""
        sets, is_first = self._sets(order), order not in self._screened
        self._screened.add(order)
        screened = self.screen.scores((s for s in sets if s not in self.terms), self.left, self.cells)
        # A set that has failed is tried again only if others leave a place for it.
        tried = sorted(screened, key=lambda block: (block.along in self.missed, -round(screened[block].z, 6)))
        if order == 1:
            self._alone = {block.along[0]: screened[block].z for block in tried} | self._alone
        are_many = len(self.left) > MANY_ROWS
        if are_many or not is_first or len(sets) > FEW_SETS:
            least = SCREENED_IN_MANY if are_many else LEAST_SCREENED
            tried = [block for block in tried if screened[block].z > least][:TRIED]
        candidates = []
        for block in tried:
            coarse = Block(block.along)
            for own in [coarse] if self.design.basis.is_saturated(coarse) else [coarse, _smoothed(block)]:
                if self._may_be_worthwhile(own, screened[block]):
                    candidates.append(own)
                else:
                    self._miss(own, LEAST_SCREENED)
        self._add_best([[block] for block in candidates], _threshold(comb(len(self.names), order)))
        if order == 1 and is_first:
            # Covariates that are each too weak, or that mask each other, can still stand out together.
            others = (Block(along) for along in sets if along not in self.terms)
            small = [block for block in others if self.design.basis.most_functions(block) <= FEW_FUNCTIONS]
            self._add_best([small] if len(small) > 1 else [], _threshold(FEW_SETS))

    def _sets(self, order: int) -> list[tuple[str, ...]]:
        if order == 1:
            return [(name,) for name in self.names]
        in_terms = {name for along in self.terms for name in along}
        names = [name for name in self.names if name != FITTED or (self.crosses_prediction and order == 2)]
        leading = sorted(names, key=lambda name: (name not in in_terms, -self._alone.get(name, 0.0)))
        most = PAIRED if order == 2 else TRIPLED // (1 + (order in self._screened))
        sets = {*map(frozenset, combinations(leading[:most], order))}
        pairs = [along for along in self.terms if len(along) == order - 1 == 2 and FITTED not in along]
        sets |= {frozenset([*pair, name]) for pair in pairs for name in leading[:PAIRED] if name not in pair}
        return sorted(tuple(name for name in names if name in own) for own in sets)

    def refine(self, may_be_rough: bool = False) -> None:
        """Give each term finer pieces while that gains more than chance."""
        for along in list(self.terms):
            while (term := self.terms[along]) not in self._settled and not self.design.basis.is_saturated(
                term
            ):
                finer = Block(along, 2 * term.pieces)
                if finer != _smoothed(finer) and not (may_be_rough and len(along) == 1):
                    break
                self._settled.add(term)
                self._add_best([[finer]], REFINES)
                if self.terms[along] == term and (FITTED not in along or may_be_rough):
                    screened = self.screen.scores([along], self.left, self.cells)
                    farther = {
                        own for own in screened if screened[own].z > 0 and own.pieces > 4 * term.pieces
                    }
                    farther |= {Block(along, 4 * term.pieces)} if len(along) == 1 else set()
                    self._add_best([[block] for block in sorted(farther)], JUMPS)

    def add_detail_of_prediction(self) -> None:
        screened = self.screen.scores([(FITTED,)], self.left, self.cells)
        rough = [[own] for own in screened if screened[own].z > LEAST_SCREENED and own != _smoothed(own)]
        self._add_best(rough, _threshold(FEW_SETS))
        self.refine(may_be_rough=True)

    def prune(self, spares_causes: bool) -> None:
        """Drop each term that only stood in for others, the last found first.

        It must be needless beside their smooth parts: fine pieces can tell groups of rows apart, and so mimic
        anything. With `spares_causes`, no covariate is dropped in favour of the prediction.
        """
        for along, term in reversed(list(self.terms.items())):
            others = [other for other in self.terms.values() if other != term]
            if any({*along} < {*other.along} for other in others):
                continue
            if spares_causes and FITTED not in along:
                others = [other for other in others if FITTED not in other.along]
            pieces = max(term.pieces, SMOOTH_PREDICTION.pieces)
            if others and self.design.basis.most_functions(term) <= QUICK_RANK:
                smooth = (Block(other.along, min(other.pieces, pieces)) for other in others)
                self._move_to(self.model.extended(with_margins(smooth)))
                self.gained = 0.0
                if (z := self._z([term], is_quick=False)) < _threshold(2):
                    self.missed[along] = self.terms.pop(along), z


def _threshold(sets: int) -> float:
    """Bonferroni's, with two tries for each set."""
    return NormalDist().inv_cdf(1 - FALSE_TERM / (2 * max(sets, 1)))
