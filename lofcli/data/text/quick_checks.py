"""Fast checks on a long text, which let most tables of numbers skip the slower searches."""

import numpy as np

Bytes = bytes | memoryview

# Small enough to stay in the processor's cache.
_STEP = 2**17
NUMBER_STARTS = "-.0123456789"


def numeric_lines(text: Bytes) -> int:
    """The number of lines if each starts as a number does, else 0."""
    characters, count = np.frombuffer(text, np.uint8), 1
    if not len(characters) or characters[0] not in NUMBER_STARTS.encode():
        return 0
    for start in range(0, len(characters), _STEP):
        part = characters[start : start + _STEP + 1]
        # The characters from '-' to '9' are those and '/'.
        is_end, firsts = part[:-1] == ord("\n"), part[1:] - ord("-")
        firsts *= is_end.view(np.uint8)
        if firsts.max(initial=0) > ord("9") - ord("-") or ord("/") - ord("-") in firsts.tobytes():
            return 0
        count += int(np.count_nonzero(is_end))
    return 0 if characters[-1] == ord("\n") else count


def has_any(text: Bytes, characters: bytes) -> bool:
    """Whether the text has any of these bytes."""
    parts = (bytes(text[start : start + _STEP]) for start in range(0, len(text), _STEP))
    return any(character in part for part in parts for character in characters)
