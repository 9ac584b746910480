"""The words in a column's name. They support a guess about the column, and never make one alone."""

import re

_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_WORD = re.compile(r"[^\W\d_]+|\d+")

_TIME_UNITS = "time timestamp datetime date year quarter month week day hour period"
TIME_WORDS = {unit + ending for unit in _TIME_UNITS.split() for ending in ("", "s")}
_IDENTIFIERS = {"id", "nr"}
# Things that are sampled or prepared, and then measured several times. A plural would be a count of them.
_UNITS = (
    "subject subj patient participant person individual animal rat mouse tree plant litter family household "
    "cluster batch lot run plate block plot site lab centre center clinic hospital school classroom firm "
    "company store village county state country"
)


def words_of(name: str) -> list[str]:
    """Split a name such as `userID`, `.pred_churn` or `day2` into words and numbers, in lower case."""
    return _WORD.findall(_CAMEL_HUMP.sub(" ", name).casefold())


def is_called_time(name: str) -> bool:
    words = words_of(name)
    return words == ["t"] or not TIME_WORDS.isdisjoint(words)


def is_called_identifier(name: str) -> bool:
    return not _IDENTIFIERS.isdisjoint(words_of(name))


def is_called_unit(name: str) -> bool:
    """Whether the name is that of a sampled unit, as `firm` and `userID` are and `firm_size` is not."""
    return is_called_identifier(name) or not set(_UNITS.split()).isdisjoint(words_of(name)[-1:])
