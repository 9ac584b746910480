"""Seeded tables, and the steps of a test before its result is put together."""

from pathlib import Path

import numpy as np
import pandas as pd

from lofcli.analysis.request import Request
from lofcli.analysis.sample import prepare
from lofcli.data.source import frame_source
from lofcli.settings import parse_options

ROOT = Path(__file__).resolve().parents[2]
SAMPLE_DATA = ROOT / "sample_data"


def table(n=120, p=1, departure=None, seed=0):
    """Uniform covariates x1, x2, …, and y linear in them but for the departure."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({f"x{j + 1}": rng.uniform(-1, 1, n) for j in range(p)})
    return frame.assign(y=1 + frame.sum(axis=1) + (departure(frame) if departure else 0) + rng.normal(size=n))


def bend(frame):
    return 3 * frame.x1**2


def prepared(frame, null, **options):
    request, loaded = Request.load(frame_source(frame), null, parse_options(options)[0])
    return request, prepare(request, loaded)


def codes(notices):
    return [notice.code for notice in notices]
