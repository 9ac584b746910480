"""Levenberg–Marquardt with variable projection, for a batch of B starts or B responses at once."""

from typing import NamedTuple

import numpy as np

from lofcli.arrays import Bools, Floats, Ints
from lofcli.engine.fit.algebra import apply, dot, orthonormalize
from lofcli.engine.fit.problem import Problem
from lofcli.engine.fit.projection import batches, project, rss_rounding


class Effort(NamedTuple):
    """The stopping rule of a descent, and its initial damping.

    A descent has converged when a Gauss-Newton step would change the residuals by less than `tolerance`
    times their length, or when `patience` steps in a row have each gained less than `progress` of the sum of
    squares.
    """

    tolerance: float
    progress: float
    patience: int
    steps: int
    damping: float


# Only has to rank the many starts of a search.
ROUGH = Effort(tolerance=1e-4, progress=1e-5, patience=6, steps=25, damping=1e-2)
# For bootstrap refits, which are many and need fewer digits than the report.
DRAW = Effort(tolerance=1e-7, progress=1e-9, patience=10, steps=300, damping=1e-6)
# For the reported fit. It reaches about 10 of the digits that NIST's reference problems certify.
TIGHT = Effort(tolerance=1e-11, progress=1e-13, patience=14, steps=1000, damping=1e-8)
# With a larger `offset`, a descent has ended at a corner, an edge or a limit, not where the slope is zero.
STATIONARY = 1e-5


class Optima(NamedTuple):
    """The end points of B descents. `theta` is B × k, `residuals` is B × n, and the rest have length B."""

    theta: Floats
    residuals: Floats
    rss: Floats
    slack: Floats  # the rounding error of rss
    offset: Floats  # the share of the residuals' length in the span of the Jacobian
    converged: Bools
    blocked: Bools  # stopped by overflow or by the edge of the model's domain

    def take(self, rows: Ints | slice) -> "Optima":
        return Optima._make(field[rows] for field in self)

    @staticmethod
    def join(parts: "list[Optima]") -> "Optima":
        return parts[0] if len(parts) == 1 else Optima._make(map(np.concatenate, zip(*parts, strict=True)))


class _Point(NamedTuple):
    """The current state of B descents in m moving parameters.

    The Gauss–Newton step minimises ‖explained − triangle @ (sizes · step)‖.
    """

    theta: Floats  # B × k
    residuals: Floats  # B × n
    rss: Floats
    slack: Floats  # the rounding error of rss
    rounding: Floats  # the length of the rounding error in the residuals
    triangle: Floats  # B × m × m, the R of a QR factorization of the Jacobian with unit columns
    sizes: Floats  # B × m, the lengths of the Jacobian's columns
    explained: Floats  # B × m, Q' times the residuals
    explained_length: Floats


def descend(
    problem: Problem,
    theta: Floats,
    effort: Effort,
    responses: Floats | None = None,
    moving: Bools | None = None,
) -> Optima:
    """Runs a descent from each row of θ (B × k), in the `moving` parameters: by default, the nonlinear ones.

    All fit the problem's response, or each fits its own row of `responses` (B × n).
    """
    moving = ~problem.model.linear if moving is None else moving
    parts = []
    for batch in batches(problem, len(theta)):
        targets = problem.response if responses is None else responses[batch]
        parts.append(_Descent(problem, theta[batch], targets, moving, effort).run())
    return Optima.join(parts)


class _Descent:
    """One batch of descents. Its arrays hold only those that are still running."""

    def __init__(
        self, problem: Problem, theta: Floats, responses: Floats, moving: Bools, effort: Effort
    ) -> None:
        self.problem, self.responses, self.moving, self.effort = problem, responses, moving, effort
        self.lower, self.upper = problem.lower[moving], problem.upper[moving]
        self.has_bounds = problem.bounded[moving].any()
        self.point = self.evaluate(theta)
        count = len(theta)
        self.origin = np.arange(count)
        self.scales = np.zeros_like(self.point.sizes)
        self.damping = np.full(count, effort.damping)
        self.growth = np.full(count, 2.0)
        self.stretch = np.ones(count)
        self.stalled = np.zeros(count)
        self.blocked = np.zeros(count, dtype=bool)

    def run(self) -> Optima:
        """Steps until every descent has ended, and returns them in the order of their starts."""
        ended: list[Optima] = []
        origins = []
        for steps_left in range(self.effort.steps, -1, -1):
            point = self.point
            length = np.sqrt(point.rss)
            noise = point.rounding / point.residuals.shape[1] ** 0.5
            flat = point.explained_length <= self.effort.tolerance * length + noise
            settled = self.stalled >= self.effort.patience
            done = flat | settled | (steps_left == 0)  # an infinite sum of squares counts as flat
            if done.any():
                offset = np.where(flat, 0, point.explained_length / length)
                blocked = (self.blocked & (offset > STATIONARY)) | np.isinf(length)
                converged = (flat | settled) & ~blocked
                everything = Optima(
                    theta=point.theta,
                    residuals=point.residuals,
                    rss=point.rss,
                    slack=point.slack,
                    offset=offset,
                    converged=converged,
                    blocked=blocked,
                )
                origins.append(self.origin[done])
                if done.all():
                    ended.append(everything)
                    break
                ended.append(everything.take(np.flatnonzero(done)))
                self.keep(np.flatnonzero(~done))
            self.step()
        return ended[0] if len(ended) == 1 else Optima.join(ended).take(np.argsort(np.concatenate(origins)))

    def keep(self, rows: Ints) -> None:
        """Drops all descents but these."""
        self.point = _Point._make(field[rows] for field in self.point)
        for name in ("origin", "scales", "damping", "growth", "stretch", "stalled", "blocked"):
            setattr(self, name, getattr(self, name)[rows])
        if self.responses.ndim == 2:
            self.responses = self.responses[rows]

    def evaluate(self, theta: Floats) -> _Point:
        """Solves for the linear parameters at θ, and linearizes the model there."""
        solved = project(self.problem, theta, self.responses)
        slopes = self.problem.reduced(self.problem.model.linearize(solved.theta, self.moving)[1])
        position = theta[:, self.moving]
        if self.has_bounds:
            downhill = apply(slopes, solved.residuals)
            slopes[(position <= self.lower) & (downhill <= 0)] = 0
            slopes[(position >= self.upper) & (downhill >= 0)] = 0
        # Kaufman's approximate Jacobian: the slopes, less their projection on the linear parameters' columns.
        factors = orthonormalize(slopes, after=solved.basis)
        explained = apply(factors.basis, solved.residuals)
        rounding = solved.rounding + np.finfo(float).eps * dot(np.abs(position), factors.sizes)
        valid = np.isfinite(solved.rss + rounding)
        rss, rounding = np.where(valid, solved.rss, np.inf), np.where(valid, rounding, 0)
        return _Point(
            theta=solved.theta,
            residuals=solved.residuals,
            rss=rss,
            slack=np.where(valid, rss_rounding(rss, rounding, slopes.shape[2]), 0),
            rounding=rounding,
            triangle=factors.triangle,
            sizes=factors.sizes,
            explained=explained,
            explained_length=np.where(valid, np.sqrt(dot(explained, explained)), 0),
        )

    def step(self) -> None:
        """Tries one damped step in each descent, keeps it if it is better, and updates the damping."""
        old = self.point
        # Damp each parameter by the largest effect that it has had (Moré 1978).
        self.scales = np.maximum(self.scales, old.sizes * np.sqrt((old.triangle**2).sum(axis=1)))
        scales = np.where(self.scales > 0, self.scales, 1)
        matrix = old.triangle * (old.sizes / scales)[:, None, :]
        position = old.theta[:, self.moving]
        target = (
            position + _damped_solution(matrix, old.explained, self.damping) * self.stretch[:, None] / scales
        )
        inside = target.clip(self.lower, self.upper) if self.has_bounds else target
        theta = old.theta.copy()
        theta[:, self.moving] = inside
        new = self.evaluate(theta)

        move = inside - position
        image = apply(old.triangle, old.sizes * move)
        curvature, slope = dot(image, image), dot(image, old.explained)
        predicted = 2 * slope - curvature / self.stretch
        gain = old.rss - new.rss
        clear = gain > np.maximum(old.slack, new.slack)
        # Once sums of squares differ only by rounding, the gradient still shows which point is better.
        before, after = old.explained_length, new.explained_length
        accepted = clear | ((gain > -old.slack) & (after < 0.9 * before) & (new.slack < 4 * old.slack))
        advancing = accepted & ((gain > self.effort.progress * old.rss) | (after < 0.7 * before))
        futile = ~accepted & (np.abs(predicted) <= old.slack)
        self.stalled = np.where(advancing, 0, self.stalled + np.where(futile, 5, 1))
        undefined = np.isinf(new.rss) & (inside == target).all(axis=1)
        self.blocked = np.where(accepted, self.blocked & ~advancing, undefined)

        # Nielsen's rule, except that a failure raises the damping at once to where it shortens the step.
        quality = np.where(clear & (predicted > 0), gain / predicted, 1)
        effective = np.nan_to_num(curvature / dot(move * scales, move * scales), posinf=0)
        eased = self.damping * np.maximum(0.1, 1 - (2 * quality - 1) ** 3)
        raised = np.maximum(self.damping, effective / 2) * self.growth
        self.damping = np.where(accepted, eased, raised).clip(1e-200, 1e200)
        self.growth = np.where(accepted, 2, self.growth * 3)
        # Large residuals, as under a misfit, add curvature that Gauss–Newton omits. A secant estimate of it
        # stretches or shrinks the next step.
        observed = slope - dot(apply(new.triangle, new.sizes * move), new.explained)
        near = accepted & (gain < 0.01 * old.rss) & (observed > 0)
        self.stretch = np.where(near, (curvature / observed).clip(0.1, 4), 1)

        if not accepted.all():
            for fresh, stale in zip(new, old, strict=True):
                fresh[~accepted] = stale[~accepted]
        self.point = new


def _damped_solution(matrix: Floats, target: Floats, damping: Floats) -> Floats:
    """The x that minimises ‖target − matrix @ x‖² + damping · ‖x‖², by QR, for each of B problems."""
    count, m = target.shape
    if m == 1:
        return matrix[:, 0] * target / (matrix[:, 0] ** 2 + damping[:, None])
    stacked = np.zeros((count, 2 * m, m + 1))
    stacked[:, :m, :m], stacked[:, :m, m] = matrix, target
    stacked[:, m:, :m] = np.sqrt(damping)[:, None, None] * np.eye(m)
    triangle = np.asarray(np.linalg.qr(stacked, mode="r"))
    solution = np.empty((count, m))
    for row in reversed(range(m)):
        known = dot(triangle[:, row, row + 1 : m], solution[:, row + 1 :])
        solution[:, row] = (triangle[:, row, m] - known) / triangle[:, row, row]
    return solution
