"""Evaluates a `Specification` on a table, giving the response and a `Model`."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from lofcli.arrays import Floats
from lofcli.data.table import Column, Table
from lofcli.engine.fit.model import Model
from lofcli.errors import LofError
from lofcli.formula.bases import check_size
from lofcli.formula.design import design_columns, indicators, levels_of
from lofcli.formula.evaluation import Scope
from lofcli.formula.models import FactorLevels, LinearModel, NonlinearModel
from lofcli.formula.operands import Operands
from lofcli.formula.reading import require_shared_levels
from lofcli.formula.specification import Specification, data_expression
from lofcli.formula.structure import affine_parts, linear_parameters
from lofcli.formula.syntax import Node, number, product_of, sum_of
from lofcli.formula.terms import too_many_coefficients
from lofcli.formula.transforms import IN_MEMORY, TransformState
from lofcli.limits import MAX_PARAMETERS

# Random parameter vectors, and rows, tried in looking for finite values of the model. More would cost time,
# and fewer could refuse a sound model.
FINITENESS_TRIALS = 200
FINITENESS_ROWS = 1_000


@np.errstate(all="ignore")
def response_of(spec: Specification, table: Table, transforms: TransformState = IN_MEMORY) -> Floats:
    """The values of the formula's left side, on a table without missing values."""
    if spec.counts:
        raise LofError(
            f"'{spec.left}' counts successes and failures, so give --family binomial. "
            "For two responses, test each in turn."
        )
    return _response_values(spec.left, table, transforms)


@np.errstate(all="ignore")
def counts_of(
    spec: Specification, table: Table, transforms: TransformState = IN_MEMORY
) -> tuple[Floats, Floats]:
    """The two columns of a response written as cbind(successes, failures)."""
    successes, failures = spec.left.args
    return _response_values(successes, table, transforms), _response_values(failures, table, transforms)


@np.errstate(all="ignore")
def bind(
    spec: Specification, table: Table, response: Floats, transforms: TransformState = IN_MEMORY
) -> Model:
    """The `Model` of the formula's right side on a table without missing values."""
    if spec.supplied is not None:
        if len(np.unique(table.rows)) < len(table):
            raise LofError("A model that is not a formula has values only at the rows of its own data.")
        return spec.supplied.take(table.rows - 1)
    require_shared_levels(spec, table)
    operands = Operands(table, transforms)
    if spec.terms is not None:
        offset = sum_of([operands.numeric(node) for node in spec.terms.offsets])
        return _linear_model(design_columns(spec.terms, operands), offset, operands)
    tree = operands.numeric(spec.right)
    indices = {name: table.columns[column] for name, column in spec.indices.items()}
    levels = {name: _levels(column, operands) for name, column in indices.items()}
    if sum(len(levels[name].labels) if name in levels else 1 for name in spec.parameters) > MAX_PARAMETERS:
        raise too_many_coefficients()
    if linear_parameters(tree) != tree.parameters:
        return _nonlinear_model(spec.parameters, levels, tree, operands, response)
    parts = affine_parts(tree)
    columns: list[tuple[str, Node]] = []
    for name in spec.parameters:
        if name not in indices:
            columns.append((name, parts[name]))
            continue
        index = indices[name]
        for label, indicator in indicators(Node("name", index.name), index, index.name, operands):
            columns.append((f"{name}[{label}]", product_of([parts[name], indicator])))
    return _linear_model(columns, parts.get(None, number(0)), operands)


@np.errstate(all="ignore")
def evaluate_expression(text: str, table: Table, transforms: TransformState = IN_MEMORY) -> Floats:
    """One finite value per row, of an expression without parameters."""
    return Operands(table, transforms).finite_values(data_expression(text, tuple(table.columns)))


def _response_values(node: Node, table: Table, transforms: TransformState) -> Floats:
    """The values of a response, which must be numeric and finite."""
    if not len(table):
        raise LofError("There are no rows to fit. Check the file, and the columns that the formula uses.")
    if node.kind == "name" and (column := table.columns[node.label]).kind == "factor" and not column.codes:
        raise LofError(
            f"The response '{node.label}' holds text, and least squares needs numbers. Choose a numeric "
            f'column, or compare it with a level: ({node} == "{column.levels[0]}") ~ ...'
        )
    return Operands(table, transforms).finite_values(node)


def _linear_model(columns: list[tuple[str, Node]], offset: Node, operands: Operands) -> LinearModel:
    """A model from named columns, which must be finite and have distinct names."""
    n = len(operands.table)
    check_size(n, len(columns))
    names, trees = tuple(name for name, _ in columns), tuple(tree for _, tree in columns)
    for name, count in Counter(names).items():
        if count > 1:
            raise LofError(
                f"Two coefficients would both be called '{name}'. Write the column as I(`{name}`)."
            )
    for tree in (*trees, offset):
        operands.require_finite(tree, np.broadcast_to(~np.isfinite(Scope(operands.data).value(tree)), n))
    data = _data_of([*trees, offset], operands)
    return LinearModel(names=names, columns=trees, offset=offset, data=data, n=n)


def _levels(column: Column, operands: Operands) -> FactorLevels:
    values = levels_of(Node("name", column.name), column, column.name, operands)
    return FactorLevels(tuple(map(column.label, values)), np.searchsorted(values, column.values))


def _nonlinear_model(
    symbols: tuple[str, ...],
    levels: dict[str, FactorLevels],
    tree: Node,
    operands: Operands,
    response: Floats,
) -> NonlinearModel:
    """A model from a tree, refused if some rows are not finite at any of the parameters tried."""
    compact = operands.precomputed(tree)
    data = _data_of([compact], operands)
    model = NonlinearModel(symbols=symbols, levels=levels, tree=compact, data=data, n=len(response))
    check_size(len(response), len(model.names))
    # An infinite part may be harmless, as log(0) is in 1/(1 + exp(b*log(x))). Only trying can tell.
    not_finite = np.zeros(len(response), dtype=bool)
    for values in model.data.values():
        not_finite |= ~np.isfinite(values)
    if not_finite.any():
        unknown = np.full((FINITENESS_TRIALS, len(model.names)), np.nan)
        trials = model.propose(unknown, response, response, np.random.default_rng(0))
        sample = model.take(np.flatnonzero(not_finite)[:FINITENESS_ROWS])
        best = trials[np.isfinite(sample.values(trials)).sum(axis=1).argmax()]
        operands.require_finite(tree, not_finite & ~np.isfinite(model.values(best)))
    return model


def _data_of(trees: Iterable[Node], operands: Operands) -> dict[str, Floats]:
    """The arrays that these trees refer to."""
    return {name: operands.data[name] for tree in trees for name in tree.labels("name")}
