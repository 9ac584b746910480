"""Numbers in words, for the descriptions that a result holds."""

from math import ceil, log10


def told_apart(first: float, second: float, as_percent: bool) -> tuple[str, str]:
    """Two numbers, with digits enough to show that they differ."""
    unit, sign = (100, "%") if as_percent else (1, "")
    size = max(abs(first), abs(second)) / max(abs(first - second), 1e-300)
    digits = min(max(ceil(log10(max(size, 1)) + 0.7), 2), 12)
    one, other = (f"{float(f'{unit * value:.{digits}g}'):,.12g}{sign}" for value in (first, second))
    return one, other


def percent(share: float) -> str:
    """A share as a percentage, with two significant digits below 10%."""
    if 0 < share < 1e-6:
        return "< 0.0001%"
    return f"{share:.0%}" if share >= 0.0995 else f"{100 * share:.2g}%"
