"""The manual's page on warnings lists every code that the source can give."""

import re

from samples import ROOT

from lofcli.data.text.remarks import _WORDING
from lofcli.engine.fit.model import Defect

# The first argument of a notice or of `context.note(...)`, where it is written out.
TYPES = "Notice|Note|Approximation|TooFewDraws|NearAlpha|TimeAsDays|RowsDropped|DuplicateRows"
CODE_IN_SOURCE = re.compile(rf'(?:\b(?:{TYPES})|\.note)\(\s*(?:code=)?"(\w+)"')


def test_every_code_is_in_a_table():
    source = "\n".join(path.read_text(encoding="utf-8") for path in ROOT.glob("lofcli/**/*.py"))
    codes = {*CODE_IN_SOURCE.findall(source), *_WORDING, *(defect.value for defect in Defect)}
    page = (ROOT / "docs/warnings.md").read_text(encoding="utf-8")
    first_cells = " ".join(re.findall(r"(?m)^\| (.+?) \|", page))
    assert {"collinear", "percent_sign", "basis_capped", "rows_dropped"} <= codes
    assert codes - set(re.findall(r"`(\w+)`", first_cells)) == set()
