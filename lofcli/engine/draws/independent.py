"""The wild bootstrap (Section 4.1): each row's error is its own σ̂ times a multiplier."""

from dataclasses import dataclass

from lofcli.arrays import Floats
from lofcli.engine.draws.base import ErrorModel
from lofcli.engine.draws.multipliers import Multipliers


@dataclass(frozen=True)
class Independent(ErrorModel):
    """Errors that are each row's standard deviation times a multiplier of its own."""

    error_sd: Floats
    multipliers: Multipliers

    def errors(self, draws: range) -> Floats:
        errors = self.multipliers.batch(draws)
        errors *= self.error_sd[:, None]
        return errors
