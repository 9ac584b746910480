"""Matches the names in a formula to columns that the header spells in another case."""

from collections.abc import Collection, Iterable, Iterator

from lofcli.formula.functions import CONSTANTS
from lofcli.formula.header import Header
from lofcli.formula.name_checks import COEFFICIENT, cannot_be_parameters
from lofcli.formula.parser import parse_formula
from lofcli.formula.random_effects import fixed_part
from lofcli.formula.syntax import Node


def respellings(text: str, header: Header, declared: Collection[str]) -> Iterator[dict[str, str]]:
    """Mappings from name to column to try on a formula that was refused, each extending the one before.

    The first is for places that only a column can fill. The second adds names that would otherwise be
    parameters, but only where none could be meant: `rate` in a*exp(-rate*x) is not the column `Rate`.
    """
    left, right, effects = parse_formula(text)
    data = [left, *filter(None, [effects])]
    data += [node.args[0] for node in right.walk() if node.kind == "indexed"]
    data += [node for node in right.walk() if node.quoted or node.kind == "random"]
    certain = [node.label for part in data for node in part.walk() if node.kind in ("name", "indexed")]
    right = fixed_part(right)
    bare = right.labels("name")
    # Beside a column that the formula spells rightly, as T beside t, a name means something else.
    used = {header.column(name) for name in (*certain, *bare)}

    def matched(names: Iterable[str]) -> dict[str, str]:
        columns = {name: header.in_other_case(name) for name in names if name not in CONSTANTS}
        return {name: column for name, column in columns.items() if column and column not in used}

    if found := matched(certain):
        yield found
    used |= set(found.values())
    open_names = matched(
        name for name in bare if name not in declared and not COEFFICIENT.fullmatch(name.lower())
    )
    quoted = {name: Node("name", column, quoted=True) for name, column in found.items()}
    resolved = header.resolve(right.substituted(quoted), declared)
    is_list_of_terms = all(
        name in open_names or header.in_other_case(name) in used - {None} for name in resolved.parameters
    )
    is_only_covariate = len(open_names) == 1 and not resolved.columns
    if not is_list_of_terms and not is_only_covariate:
        misplaced = cannot_be_parameters(resolved)
        open_names = {name: column for name, column in open_names.items() if name in misplaced}
    if open_names and len(set(open_names.values())) == len(open_names):
        yield found | open_names
