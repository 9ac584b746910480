"""Model formulas: `specify` parses and checks one against a header, and `bind` makes a `Model` of it."""

from lofcli.formula.binding import bind, counts_of, evaluate_expression, response_of
from lofcli.formula.specification import Specification, expression_columns, specify

__all__ = [
    "Specification",
    "bind",
    "counts_of",
    "evaluate_expression",
    "expression_columns",
    "response_of",
    "specify",
]
