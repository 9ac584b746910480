"""Formulas: text -> syntax tree -> `Model`."""

from lofcli.formula.binding import bind, evaluate_expression
from lofcli.formula.specification import Specification, expression_columns, specify

__all__ = ["Specification", "bind", "evaluate_expression", "expression_columns", "specify"]
