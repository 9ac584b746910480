"""The public functions are documented in full, and the examples in their docstrings run."""

import doctest
import inspect
import re

import pytest

import lofcli
from lofcli.options import KEYWORDS
from lofcli.options.audited import AUDITED

PUBLIC = [getattr(lofcli, name) for name in lofcli.__all__]
FUNCTIONS = [item for item in PUBLIC if inspect.isfunction(item)]
WITH_EXAMPLES = [
    test for item in PUBLIC for test in doctest.DocTestFinder().find(item, globs={}) if test.examples
]


def sections(function):
    _, *parts = re.split(r"(?m)^(.+)\n-{3,}\n", inspect.getdoc(function))
    return dict(zip(parts[::2], parts[1::2], strict=True))


@pytest.mark.parametrize("docstring", WITH_EXAMPLES, ids=lambda docstring: docstring.name)
def test_examples_print_what_is_shown(docstring):
    assert doctest.DocTestRunner(verbose=False).run(docstring).failed == 0


@pytest.mark.parametrize("function", FUNCTIONS)
def test_each_function_has_every_section(function):
    found = sections(function)
    assert {"Parameters", "Returns", "Raises", "References", "Examples"} <= found.keys()
    assert ">>> " in found["Examples"]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_parameters_described_are_those_that_exist(function):
    described = sections(function)["Parameters"]
    assert re.findall(r"(?m)^\**(\w+)", described) == list(inspect.signature(function).parameters)
    assert set(re.findall(r"(?m)^    (\w+) : ", described)) <= {*KEYWORDS, *AUDITED}
