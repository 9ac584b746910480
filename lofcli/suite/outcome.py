"""The results of a check suite. `to_dict()` gives the JSON object."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from lofcli.result import SCHEMA_VERSION, Group, GroupedResult, Result
from lofcli.suite.config import Check

Status = Literal["passed", "rejected", "error"]


@dataclass(frozen=True)
class CheckOutcome:
    """The result of one check, or the error that stopped it.

    `p_adjusted` is the Holm-adjusted p-value of a check without groups; groups carry their own.
    """

    check: Check
    result: Result | GroupedResult | None = None
    error: str | None = None
    p_adjusted: float | None = None
    seconds: float = 0.0

    @property
    def tests(self) -> tuple[Group, ...]:
        """Each single test in this check, as a group."""
        if isinstance(self.result, GroupedResult):
            return self.result.groups
        return (Group({}, self.result, self.p_adjusted, self.error),)

    @property
    def reject(self) -> bool:
        return self.result is not None and self.result.reject

    @property
    def status(self) -> Status:
        if self.error is not None or any(test.result is None for test in self.tests):
            return "error"
        return "rejected" if self.reject else "passed"

    @property
    def is_advisory(self) -> bool:
        """Whether this is a rejection that the check's `exit_zero` keeps from failing the suite."""
        return self.status == "rejected" and self.check.exit_zero

    def to_dict(self) -> dict[str, Any]:
        entry: dict[str, Any] = {"name": self.check.name, "status": self.status}
        if self.result is not None:
            entry |= {"data": str(self.check.data), **self.result.to_dict()}
        optional = {"p_adjusted": self.p_adjusted, "error": self.error}
        return entry | {key: value for key, value in optional.items() if value is not None}


@dataclass(frozen=True)
class SuiteResult:
    """The outcomes of all checks, in the order of the file."""

    path: Path
    holm: bool
    outcomes: tuple[CheckOutcome, ...]

    def count(self, status: Status) -> int:
        return sum(outcome.status == status for outcome in self.outcomes)

    def to_dict(self) -> dict[str, Any]:
        return {
            "schema_version": SCHEMA_VERSION,
            "reject": any(outcome.reject for outcome in self.outcomes),
            "holm": self.holm,
            "checks": [outcome.to_dict() for outcome in self.outcomes],
        }
