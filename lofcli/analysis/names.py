"""The words in a column's name. They support a guess about the column, and never make one alone."""

import re

_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_WORD = re.compile(r"[^\W\d_]+|\d+")


def words_of(name: str) -> list[str]:
    """Split a name such as `userID`, `.pred_churn` or `day2` into words and numbers, in lower case."""
    return _WORD.findall(_CAMEL_HUMP.sub(" ", name).casefold())
