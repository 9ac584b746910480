"""The basis columns of poly(), ns() and bs(), computed as in R."""

import math
from collections.abc import Mapping

import numpy as np

from lofcli.arrays import Floats
from lofcli.errors import LofError
from lofcli.formula.evaluation import Scope
from lofcli.formula.operands import Operands
from lofcli.formula.syntax import Node, number, product_of
from lofcli.formula.terms import too_many_coefficients
from lofcli.formula.transforms import TransformState
from lofcli.limits import MAX_DEGREE, MAX_MATRIX_ENTRIES, MAX_PARAMETERS

Options = Mapping[str, Floats]


def basis_columns(call: Node, operands: Operands) -> list[Node]:
    """One tree for each column of a call to poly(), ns() or bs()."""
    options = {arg.label: _numbers(arg, call, operands) for arg in call.args if arg.kind == "option"}
    if call.is_call("poly"):
        return _polynomials(call, options, operands)
    columns = _splines(call, operands.finite_values(call.args[0]), options, operands.transforms)
    return [operands.store(f"{call}[{place}]", column) for place, column in enumerate(columns, 1)]


def check_size(rows: int, columns: int) -> None:
    """Refuse a design matrix that is too large to hold."""
    if rows * columns > MAX_MATRIX_ENTRIES:
        raise LofError(
            f"{rows:,} rows by {columns:,} coefficients is more than the limit of {MAX_MATRIX_ENTRIES:,} "
            "entries. Use fewer terms or rows, or test groups separately with --by."
        )


def _numbers(option: Node, call: Node, operands: Operands) -> Floats:
    """The values of an option such as knots=c(1, 2), which must be finite constants."""
    trees = [operands.numeric(arg) for arg in option.args]
    values = np.array([np.nan if tree.columns else Scope({}).value(tree) for tree in trees])
    if not np.isfinite(values).all():
        raise LofError(
            f"In '{call}', {option.label} takes finite numbers, and no column. "
            f"For two columns write {call.label}(x, 3)*{call.label}(z, 3)."
        )
    return values


def _whole(call: Node, options: Options, name: str, default: int, low: int, high: int) -> int:
    """The value of an integer option, which must lie from `low` to `high`."""
    value = float(options[name][0]) if name in options else float(default)
    if not (value.is_integer() and low <= value <= high):
        raise LofError(f"The {name} in '{call}' must be a whole number from {low} to {high:,}.")
    return int(value)


def _polynomials(call: Node, options: Options, operands: Operands) -> list[Node]:
    """The products of each variable's polynomials, up to a total degree. The first changes fastest."""
    variables = [arg for arg in call.args if arg.kind != "option"]
    degree = _whole(call, options, "degree", 1, 1, MAX_DEGREE)
    if math.comb(degree + len(variables), degree) > MAX_PARAMETERS:
        raise too_many_coefficients()
    products: list[tuple[int, list[Node]]] = [(0, [])]
    for variable in variables:
        columns = _polynomials_in(variable, degree, bool(options.get("raw")), call, operands)
        products += [
            (total + power, [*factors, column])
            for power, column in enumerate(columns, 1)
            for total, factors in products
            if total + power <= degree
        ]
    return [product_of(factors) for _, factors in products[1:]]


def _polynomials_in(variable: Node, degree: int, raw: bool, call: Node, operands: Operands) -> list[Node]:
    """The raw or orthogonal polynomials of one variable, of degrees 1 to `degree`."""
    x, transforms = operands.finite_values(variable), operands.transforms
    check_size(len(x), degree)
    if (distinct := transforms.cached(("distinct", variable), lambda: len(np.unique(x)))) <= degree:
        raise LofError(
            f"'{call}' needs more than {degree} distinct values of {variable}, and there are {distinct}. "
            "Lower the degree."
        )
    if raw:
        base = operands.numeric(variable)
        return [Node("power", "^", (base, number(power))) for power in range(1, degree + 1)]
    columns = enumerate(transforms.polynomials(variable, x, degree), 1)
    return [operands.store(f"{call}[{variable}^{power}]", column) for power, column in columns]


def _splines(call: Node, x: Floats, options: Options, transforms: TransformState) -> Floats:
    """The B-spline or natural cubic spline basis at x, of shape (columns, n)."""
    from scipy.interpolate import BSpline  # slow to import, and rarely needed

    is_natural = call.is_call("ns")
    degree = _whole(call, options, "degree", 3, 1, MAX_DEGREE)
    dropped = 0 if options.get("intercept") else 1
    fewest = (2 if is_natural else degree + 1) - dropped
    if not is_natural and "df" in options and (df := options["df"][0]) in range(2 - dropped, fewest):
        raise LofError(
            f"'{call}' has too few columns for a B-spline of degree {degree}. Write df={fewest}, which R "
            f"fits in its place, or keep df={df:g} and give degree={df + dropped - 1:g}."
        )
    inner, ends = _knots(call, x, options, transforms, fewest)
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


def _knots(
    call: Node, x: Floats, options: Options, transforms: TransformState, fewest: int
) -> tuple[Floats, Floats]:
    """The interior knots and the two boundary knots.

    `fewest` is the number of columns with no interior knot.
    """
    ends = options.get("Boundary.knots")
    ends = np.sort(
        [transforms.summary(end, call.args[0], x) for end in ("min", "max")] if ends is None else ends
    )
    is_range = len(ends) == 2 and ends[0] < ends[1]
    if not (
        is_range and transforms.cached(("within", call), lambda: ((ends[0] <= x) & (x <= ends[1])).any())
    ):
        raise LofError(
            f"'{call}' needs two different ends, with values of {call.args[0]} between them. "
            "Use a column that varies, and give Boundary.knots as c(LOW, HIGH) or not at all."
        )
    inner = options.get("knots")
    df = _whole(call, options, "df", fewest + (0 if inner is None else len(inner)), fewest, MAX_PARAMETERS)
    if inner is None:
        inner = transforms.quantiles(call.args[0], x, df - fewest, (ends[0], ends[1]))
        between = np.nextafter(ends[0], ends[1]), np.nextafter(ends[1], ends[0])
        has_between = transforms.cached(("between", call), lambda: ((ends[0] < x) & (x < ends[1])).any())
        if np.isin(inner, ends).any() and has_between:  # Many rows share an end, as zeros do.
            inner = transforms.quantiles(call.args[0], x, df - fewest, between)
    if len(inner) != df - fewest:
        raise LofError(f"The knots in '{call}' give {fewest + len(inner)} columns, not {df}. Leave df out.")
    if len(outside := inner[(inner <= ends[0]) | (inner >= ends[1])]):
        raise LofError(
            f"'{call}' has a knot at {outside[0]:g}, which is not strictly between its ends, {ends[0]:g} and "
            f"{ends[1]:g}. Give knots=c(...) between them, or a lower df."
        )
    return np.sort(inner), ends
