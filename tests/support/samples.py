"""Seeded tables, and the steps of a test before its result is put together."""

from pathlib import Path

import numpy as np
import pandas as pd

from lofcli.analysis import choose_views, fit_model, model_errors, plan_draws
from lofcli.analysis.request import Request
from lofcli.data.source import frame_source
from lofcli.formula import bind, response_of
from lofcli.options import parse_options
from lofcli.workers import Executor

ROOT = Path(__file__).resolve().parents[2]
SAMPLE_DATA = ROOT / "sample_data"


def table(n=120, p=1, departure=None, seed=0):
    """Uniform covariates x1, x2, …, and y linear in them but for the departure."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({f"x{j + 1}": rng.uniform(-1, 1, n) for j in range(p)})
    return frame.assign(y=1 + frame.sum(axis=1) + (departure(frame) if departure else 0) + rng.normal(size=n))


def bend(frame):
    return 3 * frame.x1**2


def loaded(frame, null, **options):
    return Request.load(frame_source(frame), null, parse_options(options)[0])


def observed(frame, null, **options):
    """The plan, the fit under test, the procedure and the smoothers, before any draw is made."""
    request, rows = loaded(frame, null, **options)
    model = fit_model(request, rows)
    assumption = model_errors(request.settings, model)[0]
    plan = choose_views(request, model, assumption, Executor())
    procedure, smoothers = plan_draws(plan, assumption), [ladder.smoother for ladder in plan.ladders]
    return plan, assumption.scaled, procedure, smoothers


def response_and_model(spec, rows):
    response = response_of(spec, rows)
    return response, bind(spec, rows, response)


def codes(notices):
    return [notice.code for notice in notices]
