"""A way for simulations to skip the parts of a result that they do not read, which take most of its time."""

from contextlib import contextmanager
from functools import partial
from unittest.mock import patch

from lofcli.verdict.single import Extras


@contextmanager
def spared(explains=True):
    """No pictures and no advice. Without `explains`, no search for terms or for undeclared dependence either.

    Only in an audit can that search bear on the verdict.
    """
    with (
        patch("lofcli.api.WITH_PICTURES", ()),
        patch("lofcli.suggest.advice.advise", lambda *_: ()),
        patch("lofcli.answer.Extras", partial(Extras, explains=explains)),
    ):
        yield
