"""The options that say what an audit tests: the outcome, and what is claimed about it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from lofcli.errors import LofError
from lofcli.options import kinds
from lofcli.options.declaration import declared, everyday, model, parsed

_PROBABILITY = kinds.number("a number between 0 and 1, such as 0.9", lambda x: 0 < x < 1)


def _labels(value: Any) -> tuple[str, ...]:
    is_listed = hasattr(value, "__iter__") and not isinstance(value, str)
    labels: tuple[str, ...] = kinds.NAMES.parse(list(map(kinds.LABEL.parse, value)) if is_listed else value)
    return labels


_LABELS = kinds.Kind(_labels, "str | Iterable[str | float]", list[str], has_commas=True)


@dataclass(frozen=True, kw_only=True)
class Audited:
    """The outcome of an audit, and its predictions: of the mean, a quantile, an interval or the classes."""

    # fmt: off
    observed: Annotated[str, everyday(kinds.NAME, "COL", "What happened: a column, or such as 'y > 0'.")]
    predicted: Annotated[str | None, everyday(
        kinds.JOINED_NAMES, "COLS", "The predicted mean, or each class's probability.")] = None
    quantile: Annotated[float | None, everyday(
        _PROBABILITY, "LEVEL", "The prediction is this quantile, such as 0.9.")] = None
    lower: Annotated[str | None, everyday(kinds.NAME, "COL", "The lower end of a predicted interval.")] = None
    upper: Annotated[str | None, everyday(kinds.NAME, "COL", "Its upper end.")] = None
    coverage: Annotated[float | None, everyday(
        _PROBABILITY, "LEVEL", "How often it should hold the outcome, such as 0.9.")] = None
    classes: Annotated[tuple[str, ...] | None, model(
        _LABELS, "LABELS", "The class of each predicted probability, in their order. "
        "Default: matched by name.")] = None
    # fmt: on

    @classmethod
    def parse(cls, options: Mapping[str, object]) -> "Audited":
        """Validate those of `options` that are declared here, and refuse claims that do not go together."""
        given = parsed(AUDITED, options)
        missing = [f"--{name}" for name in INTERVAL if name not in given]
        is_interval = len(missing) < len(INTERVAL)
        if is_interval and "quantile" in given:
            raise LofError("--quantile and an interval are two claims. Audit each in turn.")
        if is_interval and missing:
            alone = " For one bound alone, give it as --predicted, with --quantile." * (len(missing) == 1)
            raise LofError(
                f"An interval needs --lower, --upper and --coverage. Add {' and '.join(missing)}."
                f"{alone if 'coverage' in given else ''}"
            )
        if not is_interval and "predicted" not in given:
            raise LofError("An audit needs --predicted, or an interval: --lower, --upper and --coverage.")
        if is_interval and given["lower"] == given["upper"]:
            raise LofError(f"--lower and --upper both name {given['lower']}. Name the interval's two ends.")
        if "classes" in given and (is_interval or "quantile" in given):
            raise LofError("--classes is for the probabilities of classes. Leave it out.")
        return cls(**given)

    def to_dict(self) -> dict[str, Any]:
        """The options that were given, as JSON values. `predicted` is always among them."""
        given = {
            name: value for name, value in vars(self).items() if value is not None or name == "predicted"
        }
        return {name: list(value) if isinstance(value, tuple) else value for name, value in given.items()}


AUDITED = declared(Audited)
INTERVAL = ("lower", "upper", "coverage")
