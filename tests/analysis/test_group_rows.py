"""The report says why rows were kept together."""

import pandas as pd
import pytest
from samples import table

from lofcli import lack_of_fit
from lofcli.report.content import of_model

FRAME = table(3_000).assign(g=lambda frame: frame.index // 3)


@pytest.mark.parametrize(
    ("frame", "null", "options", "unit"),
    [
        (FRAME, "y ~ x1", {"cluster": "g"}, "1,000 clusters of g"),
        (FRAME, "y ~ x1 | g", {}, "1,000 levels of the widest absorbed effect"),
        (pd.concat([FRAME[:100]] * 2), "y ~ x1", {}, "100 sets of copies"),
    ],
)
def test_each_kind_of_cluster_is_named(frame, null, options, unit):
    result = lack_of_fit(frame, null, boot=19, **options)
    assert f"correlated within {unit}" in str(of_model.facts(result))
    assert list(result.to_dict()["errors"]["ways"][0]) == ["columns", "clusters"]
