"""The keywords of the Python API, for editors and mypy. Written by scripts/generate.py."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypedDict


class Keywords(TypedDict, total=False):
    on: str | Iterable[str] | None
    family: str | None
    cluster: str | Iterable[str] | None
    time: str | Iterable[str] | None
    weights: str | None
    tolerance: str | float | None
    suggest: bool | None
    alpha: float | None
    space: str | Iterable[str] | None
    certify: bool | None
    min_slice: float | None
    min_misfit: float | None
    event: str | float | None
    link: str | None
    fix: str | Mapping[str, float] | None
    noise: str | None
    boot: int | None
    seed: int | None
    start: str | Mapping[str, float] | None
    bounds: str | Mapping[str, str | Sequence[float | None]] | None
    params: str | Iterable[str] | None
    compare: bool | None
    preset: str | None
    smoother: str | None
    degree: int | None
    kernel: str | None
    h0: float | None
    ratio: float | None
    levels: int | None
    scale: str | None
    support: str | Sequence[float | None] | None
    penalty: float | None
    gamma: float | None
    variance: str | None
    variance_of: str | None
    variance_bandwidth: float | None
    standardize: bool | None
    multiplier: str | None
    refit: str | None
    sep: str | None
    decimal: str | None
    encoding: str | None
    skip_rows: int | None
    na: str | Iterable[str] | None
    date_format: str | None
    sheet: str | None
    jobs: int | None
    scheduler: str | None
