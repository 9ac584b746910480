"""Refuses formulas in which a column was probably taken for a parameter, or a parameter for a column.

Any name that is not a column is a parameter, so a mistyped column would be fitted as a constant, and a column
that happens to be called `b` would take a parameter's place. These checks only refuse; none changes how a
formula is read.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from difflib import SequenceMatcher

from lofcli.engine.fit.diagnosis import listing
from lofcli.errors import LofError, did_you_mean, list_columns
from lofcli.formula.functions import MODULES, TERM_MARKERS
from lofcli.formula.syntax import Node, quote

_SYMBOL = re.compile(r"[^\W\d]_?\d*")
COEFFICIENT = re.compile(r"[abck]_?\d*")
_FOREIGN_CONSTANT = re.compile(rf"({'|'.join(MODULES)}|Math)\.\w+|M_(\d_)?(SQRT|PI|LN|LOG)[\d_EPI]*")
_NUMBERED = re.compile(r"(\D+)[1-9]\d*")
# Stricter than difflib's usual 0.6, since a match refuses the formula and is not just a hint.
LEAST_SIMILARITY = 0.75


def no_such_column(
    name: str, columns: Sequence[str], likely: str | None = None, remedy: str = ""
) -> LofError:
    """The error for an unknown column, which suggests the `likely` or nearest one, or else lists them all."""
    hint = f" Did you mean '{quote(likely)}'?" if likely else did_you_mean(name, columns)
    return LofError(f"There is no column '{name}'.{hint or list_columns(columns)}{remedy}")


def check_for_typos(
    right: Node, columns: Sequence[str], response: Collection[str], declared: set[str]
) -> None:
    """Refuse an undeclared parameter that is spelt like a column, or stands where a column should."""
    unknown = [name for name in right.labels("parameter") if name not in declared]
    if not unknown:
        return
    # Unused columns first: a typo usually leaves its column out.
    candidates = sorted(
        (name for name in columns if name not in response), key=lambda name: name in right.columns
    )
    folded = {name: _fold(name) for name in candidates}
    misplaced = _in_place_of_columns(right)
    suspects = set(misplaced) | _confounded(right)
    if not right.columns or any(term.columns and not term.parameters for term in right.summands):
        suspects |= right.parameters
    # Alone as a term, Ct is an intercept, where bt and Ct^2 are not.
    constants = {
        name
        for term in right.summands
        for name in term.parameters
        if not term.columns and (term.args or name[0] in "abc")
    }
    for name in unknown:
        _check_for_constant(name, right)
        if name in suspects or name in constants:
            _check_for_missing_operator(name, right, candidates)
        if likely := _column_spelt_like(name, folded, right, suspect=name in suspects):
            raise no_such_column(name, columns, likely, params_hint(name))
    for name in unknown:
        if pieces := [column for column in candidates if _is_split(column, name, right)]:
            raise no_such_column(name, columns, pieces[0], params_hint(name))
    if not right.columns and len(right.parameters) > 1:
        raise LofError(
            f"The right side uses no column: the file has none called {listing(unknown, 'or')}."
            f"{list_columns(columns)} If all its names are parameters, list them in --params."
        )
    for name in misplaced:
        if name in unknown:
            raise no_such_column(name, columns, remedy=params_hint(name))
    for base, exponent in (node.args for node in right.walk() if node.kind == "power"):
        # E^h with a constant h is more likely a dose of half effect.
        if base.label in unknown and (base.label in ("e", "exp") or (base.label == "E" and exponent.columns)):
            raise LofError(
                f"For the exponential function write exp(...), not {base}^(...).{params_hint(base.label)}"
            )
    for node in right.walk():
        if node.kind == "compare" and node.label in ("==", "!="):
            for name in (arg.label for arg in node.args if arg.kind == "parameter" and arg.label in unknown):
                raise LofError(
                    f"In '{node}', '{name}' is no column, and would be fitted as a parameter. Put a level in "
                    f'quotes, as in "{name}", and write TRUE or FALSE in full.'
                )


def _check_for_constant(name: str, right: Node) -> None:
    """Refuse another language's name for a constant, such as M_LN2. Pi may also be an initial pressure."""
    places = (
        node
        for node in right.walk()
        if node.is_call("sin", "cos", "tan")
        or (node.kind == "product" and sum(not arg.columns for arg in node.args) > 1)
    )
    if name in ("PI", "Math.PI") or (name == "Pi" and any(name in node.parameters for node in places)):
        raise LofError(f"For the constant write pi, not {name}.{params_hint(name)}")
    if _FOREIGN_CONSTANT.fullmatch(name):
        raise LofError(f"There is no constant '{name}'. Write its value as a number.{params_hint(name)}")


def _check_for_missing_operator(name: str, right: Node, columns: Sequence[str]) -> None:
    """Refuse a name such as cx, written for c*x, unless it recurs or multiplies the column."""
    for column in columns:
        head = name.removesuffix(column)
        if head in (name, column) or not (_SYMBOL.fullmatch(head) or head == "pi" or head in columns):
            continue
        own = Node("parameter", name)
        scales = any(
            node.kind == "product" and own in node.args and column in node.columns for node in right.walk()
        )
        if not scales and sum(node == own for node in right.walk()) == 1:
            raise LofError(
                f"There is no column '{name}'. For a product write {head}*{column}.{params_hint(name)}"
            )


def params_hint(name: str) -> str:
    """The sentence that tells the user how to declare a name as a parameter."""
    return f" If '{name}' is a parameter, say so with --params {name}."


def _fold(name: str) -> str:
    """The name without case, accents or separators."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


def _is_split(column: str, name: str, right: Node) -> bool:
    """Whether a column such as `dry-mass` or `km/h` was written without its backticks."""
    pieces = re.split(r"\s*[-+*/]\s*", column)
    return len(pieces) > 1 and name in pieces and set(pieces) <= right.parameters | right.columns


def _column_spelt_like(name: str, folded: dict[str, str], right: Node, suspect: bool) -> str | None:
    """The column that was probably meant. Where the name's place is `suspect`, a looser likeness will do."""
    own = _fold(name)
    for column, other in folded.items():
        # T beside t, or A beside an unused a, is everyday notation.
        if own == other and (len(own) > 1 or suspect):
            return column
    is_term = any(term.kind == "parameter" and term.label == name for term in right.summands)
    for column, other in folded.items():
        unused = column not in right.columns
        if _one_edit_apart(own, other):
            starts_alike = unused and own[:1] == other[:1] and len(own) > (1 if suspect else 2)
            if starts_alike or (suspect and min(len(own), len(other)) > 2):
                return column
        stems = _NUMBERED.fullmatch(own), _NUMBERED.fullmatch(other)
        if unused and is_term and stems[0] and stems[1] and stems[0][1] == stems[1][1]:
            return column
    if suspect and len(own) > 2:
        for column, other in folded.items():
            abbreviates = len(other) > 2 and (other.startswith(own) or own.startswith(other))
            is_similar = abbreviates or SequenceMatcher(None, own, other).ratio() > LEAST_SIMILARITY
            if is_similar and column not in right.columns:
                return column
    return None


def _one_edit_apart(first: str, second: str) -> bool:
    """Whether the Damerau–Levenshtein distance is 1: one character added, dropped, changed or swapped."""
    if abs(len(first) - len(second)) > 1 or first == second:
        return False
    while first and second and first[0] == second[0]:
        first, second = first[1:], second[1:]
    swapped = first[:2] == second[1::-1] and first[2:] == second[2:]
    return swapped or first[1:] in (second, second[1:]) or first == second[1:]


def _confounded(right: Node) -> set[str]:
    """Parameters that are directly added to or multiplied by another, with no data in between."""
    found: set[str] = set()
    for node in right.walk():
        if node.kind in ("sum", "product"):
            names = set[str]().union(*(arg.parameters for arg in node.args if not arg.columns))
            if len(names) > 1:
                found |= names
    return found


def _in_place_of_columns(right: Node) -> list[str]:
    """Parameters that stand where only a column makes sense, the likeliest first."""
    names = [
        name
        for node in right.walk()
        if node.kind == "interaction" or node.is_call(*TERM_MARKERS) or _compares_text(node)
        for name in node.labels("parameter")
    ]
    constants = [term for term in right.summands if term.parameters and not term.columns]
    if any(term.columns and not term.parameters for term in right.summands):
        # A column without a coefficient suggests a list of terms, except in the likes of `y ~ a + x`.
        for term in right.summands:
            is_intercept = term is right.summands[0] and term.kind == "parameter"
            plain = term.kind == "product" and not any(arg.args for arg in term.args)
            for name in term.labels("parameter"):
                short = _SYMBOL.fullmatch(name)
                if (not term.columns and not (is_intercept and short)) or (plain and not short):
                    names.append(name)
    if len(constants) > 1:
        # In `a + b*z`, the second term would be just another constant.
        names += [term.labels("parameter")[-1] for term in constants if len(term.parameters) > 1]
    return sorted(names, key=lambda name: bool(_SYMBOL.fullmatch(name)))


def cannot_be_parameters(right: Node) -> set[str]:
    """The names that were left as parameters, in places where the data could not determine one."""
    counts = Counter(node.label for node in right.walk() if node.kind == "parameter")
    found = set(_in_place_of_columns(right))
    for node in right.walk():
        if node.kind == "product":  # the two constants of b*Dose would be one
            names = [name for arg in node.args if not arg.columns for name in arg.labels("parameter")]
            found.update(name for name in names[1:] if counts[name] == 1)
    return found


def _compares_text(node: Node) -> bool:
    return node.kind == "compare" and any(arg.kind == "text" for arg in node.args)


def check_for_shadowed_parameters(right: Node, named_columns: set[str]) -> None:
    """Refuse where a column stands in what looks like a parameter's place.

    `named_columns` were taken as parameters only because --start or --bounds mentions them.
    """
    if named_columns and (not right.columns or not all(term.parameters for term in right.summands)):
        names = sorted(named_columns)
        raise LofError(
            f"--start or --bounds names {listing(names)}, which the file has as data. To start or bound a "
            "column's coefficient, give that a name, as in 'y ~ a + b*x'. Otherwise list all the parameters "
            "in --params."
        )
    quoted = {node.label for node in right.walk() if node.quoted}
    alike = [
        name
        for name in right.labels("name")
        if name not in quoted and _looks_like_parameter(name, right.parameters)
    ]
    if not right.columns - set(alike):
        return
    if right.parameters:
        alike = [name for name in alike if not _has_coefficient(name, right)]
    elif not _reads_with_parameters(right, set(alike)):
        return
    if alike:
        everything = ",".join([*alike, *right.labels("parameter")])
        raise LofError(
            f"The formula can be read in two ways, because the file has data called {listing(alike)}. "
            f"For parameters, add --params {everything}. For the data, use backticks: `{alike[0]}`."
        )


def _looks_like_parameter(name: str, parameters: Collection[str]) -> bool:
    """Whether a name is a customary coefficient, or continues the parameters: d after c, p2 beside p1."""
    if COEFFICIENT.fullmatch(name):
        return True
    if len(name) == 1:
        return name in "defgh" and chr(ord(name) - 1) in parameters
    stem = name.rstrip("0123456789")
    numbered = (other for other in parameters if other != stem and not other.endswith("0"))
    return stem != name and any(other.rstrip("0123456789") == stem for other in numbered)


def _has_coefficient(column: str, right: Node) -> bool:
    """Whether some parameter directly scales or shifts the column, which marks it as data."""
    for node in right.walk():
        if node.kind in ("product", "power") or (node.kind in ("sum", "compare") and node is not right):
            own = any(arg.columns == {column} and not arg.parameters for arg in node.args)
            if own and any(arg.parameters and not arg.columns for arg in node.args):
                return True
    return False


def _reads_with_parameters(right: Node, alike: set[str]) -> bool:
    """Whether a formula of columns only is like `a + b*x` or `a*exp(b*x)`, and unlike `a*b*x` or `a + b`."""
    if len(alike) < 2 or any(
        node.kind == "interaction" or node.is_call(*TERM_MARKERS) for node in right.walk()
    ):
        return False
    if right.kind == "product" and not any(arg.args for arg in right.args):
        return False
    return all(term.columns & alike for term in right.summands)
