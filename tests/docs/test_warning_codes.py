"""The manual's page on warnings lists every code that the source can give."""

import re

from samples import ROOT

from lofcli.data.text.remarks import _WORDING

# The first argument of `Notice(...)` or `context.note(...)`, where it is written out.
CODE_IN_SOURCE = re.compile(r'(?:\bNotice|\.note)\(\s*(?:code=)?"(\w+)"')


def test_every_code_is_in_a_table():
    source = "\n".join(path.read_text(encoding="utf-8") for path in ROOT.glob("lofcli/**/*.py"))
    codes = {*CODE_IN_SOURCE.findall(source), *_WORDING}
    page = (ROOT / "docs/warnings.md").read_text(encoding="utf-8")
    first_cells = " ".join(re.findall(r"(?m)^\| (.+?) \|", page))
    assert {"collinear", "percent_sign"} <= codes
    assert codes - set(re.findall(r"`(\w+)`", first_cells)) == set()
