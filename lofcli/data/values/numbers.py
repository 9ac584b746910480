"""Parsing of text as correctly rounded float64, whatever its decimal mark and currency or percent sign."""

from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lofcli.arrays import Bools, Floats
from lofcli.data.raw import ColumnContext
from lofcli.data.values.spelling import AMBIGUOUS_NUMBER, CURRENCY, MINUS_SIGNS, NUMBER, SPACES
from lofcli.data.values.strings import among, any_cell, blank_out, contains, head, matches, present, replace
from lofcli.errors import LofError

# From here on, float64 no longer holds every integer.
LARGEST_EXACT = 2.0**53
WHOLE_NUMBER = "[-+]?[0-9]+(?:[.]0*)?"
_SIGN = f"{CURRENCY}|%"
_GAP = f"[{SPACES}]*"


def parse_numbers(cells: pa.Array, context: ColumnContext) -> Floats | None:
    """Parse a column of numbers. It returns None if there are none, and refuses a mix with other text."""
    if (values := _parse_plain(cells, context)) is not None:
        return values
    # Timestamps seldom repeat, which would make them slow to rule out one by one.
    if not any_cell(cells.filter(pc.invert(pc.match_substring(cells, ":"))), is_number):
        return None
    bare = undecorate(cells)
    readable = {decimal: matches(bare, pattern) for decimal, pattern in NUMBER.items()}
    numeric = readable["."] | readable[","]
    if (stray := present(cells) & ~numeric).any():
        raise stray_cell(cells, stray, "numbers", context)
    decimal = _choose_decimal(cells, bare, readable, context)
    if bare is not cells:
        _check_signs(cells, context)
    plain = plain_spelling(bare, decimal)
    floats: Floats = pc.cast(plain, pa.float64()).to_numpy(zero_copy_only=False)
    check_whole_numbers(plain, floats, context)
    return floats


def plain_spelling(bare: pa.Array, decimal: str) -> pa.Array:
    """Respell numbers that have this decimal mark as Arrow reads them: with a point, and without groups."""
    plain = replace(bare, f"[{SPACES}'’{',' if decimal == '.' else '.'}]|^[+]")
    plain = pc.replace_substring(replace(plain, "[dD]", "e"), "∞", "inf")
    return pc.replace_substring(plain, ",", ".")


def finite_floats(cells: pa.Array) -> Floats | None:
    """The values if Arrow reads every cell as a finite number, or else None."""
    try:
        pc.cast(cells[:100], pa.float64())  # Arrow reads on to the end after a failure.
        values: Floats = np.asarray(pc.cast(cells, pa.float64()))
    except pa.ArrowInvalid:
        return None
    # Arrow takes more words for NaN than we take for missing.
    return values if np.isfinite(values).sum() == len(cells) - cells.null_count else None


def stray_cell(cells: pa.Array, stray: Bools, what: str, context: ColumnContext) -> LofError:
    """The refusal of a column of `what` that has other cells as well."""
    others = context.count(stray) - 1
    return LofError(
        f"Column '{context.name}' holds {what}, but also {context.show(cells, stray)}"
        f"{f' and {others:,} more such cells' if others else ''}. Correct the file, name a word for "
        f"missing values with --na, or write C({context.name}) if the column holds categories."
    )


def check_whole_numbers(exact: pa.Array, values: Floats, context: ColumnContext) -> None:
    """Note integers that float64 had to round, and refuse them if different ones became equal."""
    large = np.flatnonzero((values >= LARGEST_EXACT) | (values <= -LARGEST_EXACT))
    if not len(large):
        return
    written = pc.cast(exact.take(large), pa.string())
    whole = matches(written, WHOLE_NUMBER) & np.isfinite(values[large])
    large, written = large[whole], written.filter(whole)
    pairs = zip(large, written, strict=True)
    first = next(((at, text) for at, text in pairs if Decimal(text.as_py()) != Decimal(values[at])), None)
    if first is None:
        return
    problem = (
        f"Column '{context.name}' has whole numbers too large to hold exactly, such as {first[1]} in "
        f"{context.rows.describe_rows(np.array(first[:1]))}"
    )
    if len(np.unique(values[large])) < len({*map(Decimal, pc.unique(written).to_pylist())}):
        raise LofError(
            f"{problem}, and rounding would make different ones equal. Subtract a constant from the "
            f"column, or write C({context.name}) if these are identifiers."
        )
    context.note("integers_rounded", f"{problem}. They were rounded to about 16 digits.")


def _parse_plain(cells: pa.Array, context: ColumnContext) -> Floats | None:
    """The fast path for bare numbers with an unambiguous decimal point or none. None for any other column."""
    if context.options.decimal == "," or (values := finite_floats(cells)) is None:
        return None
    parts = (head(cells), cells)
    if any(contains(part, ".") for part in parts):
        if all(map(_all_ambiguous, parts)):
            return None
        context.decimal_used = "."
    check_whole_numbers(cells, values, context)
    return values


def is_number(cells: pa.Array) -> Bools:
    """Mark the cells that are numbers under either decimal mark."""
    bare = undecorate(cells)
    return matches(bare, "|".join(NUMBER.values())) & matches(bare, ".*[0-9].*")


def _all_ambiguous(cells: pa.Array) -> bool:
    return bool((matches(cells, f"{AMBIGUOUS_NUMBER}|[-+]?[0-9]+") == present(cells)).all())


def undecorate(cells: pa.Array) -> pa.Array:
    """Take off one currency or percent sign, and put every kind of minus in front."""
    if (matches(cells, "[-+]?[0-9.,]*[0-9](?:[eE][-+]?[0-9]+)?") == present(cells)).all():
        return cells
    bare = replace(cells, f"[{MINUS_SIGNS}]", "-")
    if (wide := matches(bare, "[-+０-９．，＋]+")).any():  # As typed on East Asian keyboards.
        bare = pc.if_else(wide, pc.utf8_normalize(bare, "NFKC"), bare)
    bare = replace(bare, "^'([^']*)'?$", r"\1")  # Spreadsheets mark text with an apostrophe.
    bare = replace(bare, f"^([-+(]?){_GAP}(?:{_SIGN}){_GAP}([^%]*[0-9.)-])$", r"\1\2")
    bare = replace(bare, f"{_GAP}(?:{_SIGN})([)]?)$", r"\1")
    bare = replace(bare, f"^[(]{_GAP}([0-9.,].*?){_GAP}[)]$", r"-\1")
    bare = replace(bare, "^([0-9][0-9.,]*)-$", r"-\1")
    return replace(bare, f"^([-+]){_GAP}", r"\1")


def _check_signs(cells: pa.Array, context: ColumnContext) -> None:
    """Refuse mixed currencies or percentages, and note how brackets and signs were read."""
    name = context.name
    if (bracketed := matches(cells, ".*[(].*")).any():
        context.note("brackets_negative", f"Column '{name}': {context.show(cells, bracketed)} is negative.")
    signs = pc.struct_field(pc.extract_regex(cells, f"(?P<sign>{_SIGN})"), "sign")
    found = pc.unique(signs.drop_null()).to_pylist()
    if not found:
        return
    first = among(signs, found[:1])
    # A bare zero is the same in any unit.
    unlike = ~first & (present(signs) | matches(cells, ".*[1-9].*"))
    if len(found) > 1 or (found == ["%"] and unlike.any()):
        other = among(signs, found[1:]) if len(found) > 1 else unlike
        raise LofError(
            f"Column '{name}' mixes units: {context.show(cells, first)}, but {context.show(cells, other)}. "
            "Write the whole column in one unit."
        )
    if found == ["%"]:
        context.note("percent_sign", f"Column '{name}' was read in percent: 12% is 12, not 0.12.")
    elif unlike.any():
        message = f"Column '{name}' is in {found[0]}; so, it was assumed, is {context.show(cells, unlike)}."
        context.note("currency_assumed", message)


def _choose_decimal(
    cells: pa.Array, bare: pa.Array, readable: dict[str, Bools], context: ColumnContext
) -> str:
    """The column's decimal mark. `readable` marks, for each mark, the cells that are numbers under it."""
    given, filled = context.options.decimal, present(cells)
    possible = [decimal for decimal in given or ".," if (readable[decimal] == filled).all()]
    if not possible and given:
        raise LofError(
            f"Column '{context.name}' has {context.show(cells, filled & ~readable[given])}, which is not a "
            f"number with --decimal '{given}'. Correct the cell or the option."
        )
    if not possible:
        raise LofError(
            f"Column '{context.name}' mixes decimal marks: {context.show(cells, filled & ~readable[','])}, "
            f"but {context.show(cells, filled & ~readable['.'])}. Write the whole column in one way."
        )
    marked = matches(bare, ".*[.,].*")
    if not marked.any():
        return possible[0]
    if len(possible) == 1:
        context.decimal_used = possible[0]
    else:
        context.decimal_used = _resolve_ambiguous(cells, blank_out(bare, ~marked), context)
    return context.decimal_used


def _resolve_ambiguous(cells: pa.Array, marked: pa.Array, context: ColumnContext) -> str:
    """Choose the decimal mark of a column whose only marks are like those of 1.234 and 1,234, or refuse."""
    points, commas = matches(marked, ".*[.].*"), matches(marked, ".*,.*")
    example = context.show(cells, commas if commas.any() else points)
    # A writer of fixed decimals would not put 950 beside 1.200.
    looks_grouped = (present(cells) & ~present(marked) & matches(cells, ".*[1-9].*")).any()
    sep, decimal = context.options.sep, context.likely_decimal
    # Semicolons suggest a locale in which the point groups thousands.
    is_doubtful = sep == ";" and not commas.any()
    if points.any() and commas.any():
        decimal = None
    elif decimal == "," and points.any() and not (is_doubtful or looks_grouped):
        decimal = None  # The commas in other columns may be lists, as in 1,2.
    elif decimal is None and points.any():
        decimal = None if is_doubtful and looks_grouped else "."
    elif decimal is None and sep == "," and looks_grouped:
        decimal = "."
    if decimal is None:
        raise LofError(
            f"Column '{context.name}' has {example}, where the mark may be a decimal mark or a thousands "
            "separator. Say which mark is the decimal one: --decimal '.' or --decimal ','."
        )
    as_thousands = commas.any() == (decimal == ".")
    is_guess = (is_doubtful and not context.likely_decimal) or (
        looks_grouped and matches(marked, ".*0").any()
    )
    if as_thousands or is_guess:
        context.note(
            "decimal_assumed",
            f"Column '{context.name}': the mark of {example} was read as a "
            f"{'thousands separator' if as_thousands else 'decimal mark'}. If it is not, set --decimal.",
        )
    return decimal
