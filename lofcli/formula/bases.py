"""The columns of poly(), ns() and bs(), as R makes them."""

from collections.abc import Mapping

import numpy as np

from lofcli.arrays import Floats
from lofcli.errors import LofError
from lofcli.formula.evaluation import Scope
from lofcli.formula.operands import Operands
from lofcli.formula.overall import Overall
from lofcli.formula.syntax import Node, number
from lofcli.limits import MAX_DEGREE, MAX_MATRIX_ENTRIES, MAX_PARAMETERS

Options = Mapping[str, Floats]


def basis_columns(call: Node, operands: Operands) -> list[Node]:
    argument, *given = call.args
    options = {option.label: _numbers(option, call, operands) for option in given}
    x = operands.finite_values(argument)
    if not call.is_call("poly"):
        columns = _splines(call, x, options, operands.overall)
    else:
        degree = _whole(call, options, "degree", 1, 1, MAX_DEGREE)
        _require_distinct(call, x, degree, operands.overall)
        if options.get("raw"):
            base = operands.numeric(argument)
            return [Node("power", "^", (base, number(power))) for power in range(1, degree + 1)]
        columns = operands.overall.polynomials(argument, x, degree)
    return [operands.store(f"{call}[{place}]", column) for place, column in enumerate(columns, 1)]


def check_size(rows: int, columns: int) -> None:
    if rows * columns > MAX_MATRIX_ENTRIES:
        raise LofError(
            f"{rows:,} rows by {columns:,} coefficients is more than the limit of {MAX_MATRIX_ENTRIES:,} "
            "entries. Use fewer terms or rows, or test groups separately with --by."
        )


def _numbers(option: Node, call: Node, operands: Operands) -> Floats:
    trees = [operands.numeric(arg) for arg in option.args]
    values = np.array([np.nan if tree.columns else Scope({}).value(tree) for tree in trees])
    if not np.isfinite(values).all():
        raise LofError(
            f"In '{call}', {option.label} takes finite numbers, and no column. "
            f"For two columns write {call.label}(x, 2)*{call.label}(z, 2)."
        )
    return values


def _whole(call: Node, options: Options, name: str, default: int, low: int, high: int) -> int:
    value = float(options[name][0]) if name in options else float(default)
    if not (value.is_integer() and low <= value <= high):
        raise LofError(f"The {name} in '{call}' must be a whole number from {low} to {high:,}.")
    return int(value)


def _require_distinct(call: Node, x: Floats, count: int, overall: Overall) -> None:
    check_size(len(x), count)
    if (distinct := overall.evident(("distinct", call), lambda: len(np.unique(x)))) <= count:
        raise LofError(
            f"'{call}' needs more than {count} distinct values of {call.args[0]}, and there are {distinct}. "
            "Lower the degree."
        )


def _splines(call: Node, x: Floats, options: Options, overall: Overall) -> Floats:
    from scipy.interpolate import BSpline  # slow to import, and rarely needed

    is_natural = call.is_call("ns")
    degree = _whole(call, options, "degree", 3, 1, MAX_DEGREE)
    dropped = 0 if options.get("intercept") else 1
    inner, ends = _knots(call, x, options, overall, fewest=(2 if is_natural else degree + 1) - dropped)
    # The basis does not depend on the units, and its second derivatives could overflow in some.
    x, inner = (x - ends[0]) / (ends[1] - ends[0]), (inner - ends[0]) / (ends[1] - ends[0])
    knots = np.concatenate([np.zeros(degree + 1), inner, np.ones(degree + 1)])
    weights = np.eye(len(inner) + degree + 1)[:, dropped:]
    if is_natural:  # the combinations that are straight at both ends
        bends = BSpline(knots, weights, degree)([0, 1], 2)
        weights = weights @ np.linalg.qr(bends.T, mode="complete")[0][:, 2:]
    check_size(len(x), weights.shape[1])
    spline = BSpline(knots, weights, degree)
    inside = x.clip(0, 1) if is_natural else x
    columns: Floats = spline(inside)
    beyond = np.flatnonzero(x != inside)
    columns[beyond] += spline(inside[beyond], 1) * (x - inside)[beyond, None]
    return np.ascontiguousarray(columns.T)


def _knots(call: Node, x: Floats, options: Options, overall: Overall, fewest: int) -> tuple[Floats, Floats]:
    """The inner knots and the two ends. With no inner knot, the basis has the `fewest` columns."""
    ends = options.get("Boundary.knots")
    ends = np.sort(
        [overall.summary(end, call.args[0], x) for end in ("min", "max")] if ends is None else ends
    )
    is_range = len(ends) == 2 and ends[0] < ends[1]
    if not (is_range and overall.evident(("within", call), lambda: ((ends[0] <= x) & (x <= ends[1])).any())):
        raise LofError(
            f"'{call}' needs two different ends, with values of {call.args[0]} between them. "
            "Use a column that varies, and give Boundary.knots as c(LOW, HIGH) or not at all."
        )
    inner = options.get("knots")
    df = _whole(call, options, "df", fewest + (0 if inner is None else len(inner)), fewest, MAX_PARAMETERS)
    if inner is None:
        inner = overall.quantiles(call.args[0], x, df - fewest, (ends[0], ends[1]))
    if len(inner) != df - fewest:
        raise LofError(f"The knots in '{call}' give {fewest + len(inner)} columns, not {df}. Leave df out.")
    if len(outside := inner[(inner <= ends[0]) | (inner >= ends[1])]):
        raise LofError(
            f"'{call}' has a knot at {outside[0]:g}, which is not strictly between its ends, {ends[0]:g} and "
            f"{ends[1]:g}. Give knots=c(...) between them, or a lower df if many rows share an end."
        )
    return np.sort(inner), ends
