"""Numbers in words, for the descriptions that a result holds."""


def told_apart(first: float, second: float, as_percent: bool) -> tuple[str, str]:
    """Two numbers, rounded so that neither they nor their gap move by more than a tenth of the gap."""
    unit, sign = (100, "%") if as_percent else (1, "")
    first, second = unit * first, unit * second
    for digits in range(2, 13):
        one, other = (float(f"{value:.{digits}g}") for value in (first, second))
        errors = one - first, other - second, (one - other) - (first - second)
        if max(map(abs, errors)) <= abs(first - second) / 10:
            break
    return f"{one:,.12g}{sign}", f"{other:,.12g}{sign}"


def percent(share: float) -> str:
    """A share as a percentage, with two significant digits below 10%."""
    if 0 < share < 1e-6:
        return "< 0.0001%"
    return f"{share:.0%}" if share >= 0.0995 else f"{100 * share:.2g}%"
