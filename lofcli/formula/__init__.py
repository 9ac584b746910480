"""Formulas: text -> syntax tree -> `Model`."""

from lofcli.formula.binding import bind, evaluate_expression, response_of
from lofcli.formula.specification import Specification, expression_columns, specify

__all__ = ["Specification", "bind", "evaluate_expression", "expression_columns", "response_of", "specify"]
