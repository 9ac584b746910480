"""The options that say what an audit tests: the outcome, and what is claimed about it."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Audited:
    """The outcome of an audit, and its predictions."""

    observed: str
    predicted: str
