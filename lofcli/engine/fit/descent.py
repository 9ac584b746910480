"""Levenberg-Marquardt on the nonlinear parameters, for many starts or many responses at once."""

from typing import NamedTuple

import numpy as np

from lofcli.arrays import Bools, Floats, Ints
from lofcli.engine.fit.algebra import apply, dot, orthonormalize
from lofcli.engine.fit.problem import Problem
from lofcli.engine.fit.projection import batches, project, rss_rounding


class Effort(NamedTuple):
    """When to stop.

    A descent has converged when a Gauss-Newton step would change the residuals by less than `tolerance`
    times their length, or when `patience` steps in a row have each gained less than `progress` of the sum of
    squares.
    """

    tolerance: float
    progress: float
    patience: int
    steps: int
    damping: float


ROUGH = Effort(tolerance=1e-4, progress=1e-5, patience=6, steps=25, damping=1e-2)
DRAW = Effort(tolerance=1e-7, progress=1e-9, patience=10, steps=300, damping=1e-6)
TIGHT = Effort(tolerance=1e-11, progress=1e-13, patience=14, steps=1000, damping=1e-8)
# With a larger `offset`, a descent has ended at a corner, an edge or a limit, not where the slope is zero.
STATIONARY = 1e-5


class Optima(NamedTuple):
    """Where B descents ended."""

    theta: Floats
    residuals: Floats
    rss: Floats
    slack: Floats  # the rounding error of rss
    offset: Floats  # the share of the residuals' length that lies in the tangent
    converged: Bools
    blocked: Bools  # stopped by overflow or by the edge of the model's domain

    def take(self, rows: Ints | slice) -> "Optima":
        return Optima._make(field[rows] for field in self)

    @staticmethod
    def join(parts: "list[Optima]") -> "Optima":
        return parts[0] if len(parts) == 1 else Optima._make(map(np.concatenate, zip(*parts, strict=True)))


class _Point(NamedTuple):
    """The local linear problem: minimise ‖pull − triangle @ (sizes · step)‖."""

    theta: Floats
    residuals: Floats
    rss: Floats
    slack: Floats
    rounding: Floats
    triangle: Floats
    sizes: Floats
    pull: Floats
    reach: Floats  # ‖pull‖


def descend(
    problem: Problem,
    theta: Floats,
    effort: Effort,
    responses: Floats | None = None,
    moving: Bools | None = None,
) -> Optima:
    """From each row of θ, for the problem's response or a row of `responses`, in the `moving` parameters."""
    moving = ~problem.model.linear if moving is None else moving
    parts = []
    for batch in batches(problem, len(theta)):
        targets = problem.response if responses is None else responses[batch]
        parts.append(_Descent(problem, theta[batch], targets, moving, effort).run())
    return Optima.join(parts)


class _Descent:
    """All arrays hold only the descents that are still under way."""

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
        self.idle = np.zeros(count)
        self.blocked = np.zeros(count, dtype=bool)

    def run(self) -> Optima:
        ended: list[Optima] = []
        origins = []
        for steps_left in range(self.effort.steps, -1, -1):
            point = self.point
            length = np.sqrt(point.rss)
            flat = (
                point.reach
                <= self.effort.tolerance * length + point.rounding / point.residuals.shape[1] ** 0.5
            )
            settled = self.idle >= self.effort.patience
            done = flat | settled | (steps_left == 0)  # an infinite sum of squares counts as flat
            if done.any():
                offset = np.where(flat, 0, point.reach / length)
                blocked = (self.blocked & (offset > STATIONARY)) | np.isinf(length)
                converged = (flat | settled) & ~blocked
                everything = Optima(
                    point.theta, point.residuals, point.rss, point.slack, offset, converged, blocked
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
        self.point = _Point._make(field[rows] for field in self.point)
        for name in ("origin", "scales", "damping", "growth", "stretch", "idle", "blocked"):
            setattr(self, name, getattr(self, name)[rows])
        if self.responses.ndim == 2:
            self.responses = self.responses[rows]

    def evaluate(self, theta: Floats) -> _Point:
        solved = project(self.problem, theta, self.responses)
        slopes = self.problem.reduced(self.problem.model.linearize(solved.theta, self.moving)[1])
        position = theta[:, self.moving]
        if self.has_bounds:
            downhill = apply(slopes, solved.residuals)
            slopes[
                ((position <= self.lower) & (downhill <= 0)) | ((position >= self.upper) & (downhill >= 0))
            ] = 0
        # Kaufman's Jacobian: the slopes, less what the linear parameters can make up for.
        factors = orthonormalize(slopes, after=solved.basis)
        pull = apply(factors.basis, solved.residuals)
        rounding = solved.rounding + np.finfo(float).eps * dot(np.abs(position), factors.sizes)
        valid = np.isfinite(solved.rss + rounding)
        rss, rounding = np.where(valid, solved.rss, np.inf), np.where(valid, rounding, 0)
        slack = np.where(valid, rss_rounding(rss, rounding, slopes.shape[2]), 0)
        reach = np.where(valid, np.sqrt(dot(pull, pull)), 0)
        return _Point(
            solved.theta, solved.residuals, rss, slack, rounding, factors.triangle, factors.sizes, pull, reach
        )

    def step(self) -> None:
        old = self.point
        # Damp each parameter by the largest effect that it has had (Moré 1978).
        self.scales = np.maximum(self.scales, old.sizes * np.sqrt((old.triangle**2).sum(axis=1)))
        scales = np.where(self.scales > 0, self.scales, 1)
        matrix = old.triangle * (old.sizes / scales)[:, None, :]
        position = old.theta[:, self.moving]
        target = position + _damped_solution(matrix, old.pull, self.damping) * self.stretch[:, None] / scales
        inside = target.clip(self.lower, self.upper) if self.has_bounds else target
        theta = old.theta.copy()
        theta[:, self.moving] = inside
        new = self.evaluate(theta)

        move = inside - position
        image = apply(old.triangle, old.sizes * move)
        curvature, slope = dot(image, image), dot(image, old.pull)
        predicted = 2 * slope - curvature / self.stretch
        gain = old.rss - new.rss
        clear = gain > np.maximum(old.slack, new.slack)
        # Once sums of squares differ only by rounding, the gradient still shows which point is better.
        accepted = clear | ((gain > -old.slack) & (new.reach < 0.9 * old.reach) & (new.slack < 4 * old.slack))
        advancing = accepted & ((gain > self.effort.progress * old.rss) | (new.reach < 0.7 * old.reach))
        self.idle = np.where(
            advancing, 0, self.idle + np.where(~accepted & (np.abs(predicted) <= old.slack), 5, 1)
        )
        undefined = np.isinf(new.rss) & (inside == target).all(axis=1)
        self.blocked = np.where(accepted, self.blocked & ~advancing, undefined)

        # Nielsen's rule, except that a failure raises the damping at once to where it starts to bite.
        quality = np.where(clear & (predicted > 0), gain / predicted, 1)
        biting = np.nan_to_num(curvature / dot(move * scales, move * scales), posinf=0)
        eased = self.damping * np.maximum(0.1, 1 - (2 * quality - 1) ** 3)
        self.damping = np.where(accepted, eased, np.maximum(self.damping, biting / 2) * self.growth).clip(
            1e-200, 1e200
        )
        self.growth = np.where(accepted, 2, self.growth * 3)
        # Large residuals, as under a misfit, bend the sum of squares in a way that Gauss-Newton does not see.
        observed = slope - dot(apply(new.triangle, new.sizes * move), new.pull)
        near = accepted & (gain < 0.01 * old.rss) & (observed > 0)
        self.stretch = np.where(near, (curvature / observed).clip(0.1, 4), 1)

        if not accepted.all():
            for fresh, stale in zip(new, old, strict=True):
                fresh[~accepted] = stale[~accepted]
        self.point = new


def _damped_solution(matrix: Floats, target: Floats, damping: Floats) -> Floats:
    """Minimise ‖target − matrix @ x‖² + damping · ‖x‖², without squaring the condition number."""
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
