"""Random tables, cut into tiny pieces, whose odd cells come late or anywhere."""

import random
from collections import Counter
from datetime import date, datetime, time, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from streamed import compare, tiny_pieces
from test_read_layout import REFUSED, SAME_TABLE

from lofcli.data.source import open_source
from lofcli.errors import LofError
from lofcli.options.reading import ReadOptions
from lofcli.workers.executors import Executor

CASES = 14
GAPS = ["", "NA", " ", "nan", "None", "."]


def moment(r, days=400):
    return datetime(2023, 1, 1) + timedelta(days=r.randrange(days), seconds=r.randrange(86_400))


# The usual cell of a column, the odd ones that may be among them, and options that may be given.
SPELLINGS = {
    "floats": (
        lambda r: repr(r.gauss(0, 9)),
        ["?", "1,5", "inf", "-999", "-999.0", " 3 ", "$4", "5%", "1e5"],
        {"na": ("-999", "?")},
    ),
    "integers": (
        lambda r: str(r.randrange(900)),
        ["1,5", "1.200", "1,200", "2.5", "-9999", "(3)", "1 000", "9007199254740993", "9007199254740992"],
        {"decimal": ","},
    ),
    "two-way": (
        lambda r: f"{r.randrange(1, 99)}.{r.randrange(1000):03}",
        ["1,5", "950", "0", "0.123", "1.234.567", "1,234"],
        {"decimal": ","},
    ),
    "commas": (
        lambda r: f"{r.gauss(0, 9):.2f}".replace(".", ","),
        ["1.234,5", "1.5", "1.234", "-999", "7 €"],
        {"na": ("-999",)},
    ),
    "money": (
        lambda r: f"${r.uniform(0, 3000):,.2f}",
        ["€3", "4", "0", "($5.00)", "-$999"],
        {"decimal": "."},
    ),
    "digits": (lambda r: f"{moment(r):%Y%m%d}", ["20231301", "0", "20230505.5"], {"date_format": "%Y%m%d"}),
    "labels": (
        lambda r: r.choice("abc"),
        ["late", "A", " a", "é", "e\u0301", "3", "2.5 mg", "2024-01-01"],
        {"na": ("b",)},
    ),
    "names": (lambda r: f"u{r.randrange(300)}", ["U1", "7"], {}),
    "truths": (lambda r: r.choice(["true", "FALSE"]), ["maybe", "1"], {}),
    "days": (
        lambda r: f"{r.randint(1, 12)}/{r.randint(1, 12)}/2024",
        ["31/01/2024", "01/31/2024", "2024-02-03", "soon"],
        {"date_format": "%d/%m/%Y"},
    ),
    "stamps": (
        lambda r: f"{moment(r, 12):%d/%m/%y %H:%M}",
        ["13/01/23", "01/13/23 9:30 PM", "02/01/23 25:00", "02/01/23 10:00Z"],
        {"date_format": "%d/%m/%y %H:%M"},
    ),
    "iso": (
        lambda r: moment(r).isoformat(),
        ["2024-01-31", "31.01.2024", "2024-01-01T00:00Z", "2024-01-01T00:00:00.000000001", "5"],
        {},
    ),
    "clocks": (
        lambda r: f"{r.randint(8, 17)}:{r.randrange(60):02}",
        ["02:15.0", "30:00", "1:00:00", "23:59"],
        {"date_format": "%H:%M"},
    ),
}
ODD_LINES = [
    "",
    "# paused",
    "{header}",
    "{sep}{sep}",
    "Subtotal{sep}1{sep}a",
    "#7{sep}1{sep}a",
    "7{sep}1",
    "7",
    "{row}{sep}",
    '7{sep}1{sep}"a\nb"',
    '7{sep}1{sep}"a',
]
ENDS = [
    "",
    "\n",
    "\n\n\n",
    "\nTotal{sep}{sep}\n",
    "\n\nSource: the lab\n",
    "\n9{sep}",
    "\n\n[Setup]\np,q\n1,2\n3,4\n5,6\n",
]


def with_odd_ones(r, cells, odd):
    for cell in r.sample(odd, r.choice([0, 1, 1, 2])):
        for at in r.choice([[-1], [r.randrange(len(cells))], r.sample(range(len(cells)), 7)]):
            cells[at] = cell
    return cells


def with_gaps(r, cells, gap):
    start = r.randrange(len(cells))
    for at in r.choice([[], [start], range(start, len(cells) - 1), range(start)]):
        cells[at] = gap
    return cells


def in_some_role(r, source):
    role = r.choice(["names", "names", "names", "labels", "hashed", "optional"])
    if role in ("hashed", "optional"):
        return compare(source, ["n"], **{role: ["v"]})
    return compare(source, ["n", "v"], ["v"] if role == "labels" else [])


def cell_case(seed, path):
    r = random.Random(seed)
    usual, odd, options = list(SPELLINGS.values())[seed % len(SPELLINGS)]
    cells = with_odd_ones(r, with_gaps(r, [usual(r) for _ in range(330)], r.choice(GAPS)), odd)
    sep = r.choice(",;\t")
    rows = [f'{n}{sep}"{cell}"' if sep in cell else f"{n}{sep}{cell}" for n, cell in enumerate(cells)]
    path.write_text("\n".join([f"n{sep}v", *rows]), encoding="utf-8")
    with tiny_pieces(size=path.stat().st_size // r.choice([1, 3])):
        return in_some_role(r, open_source(path, ReadOptions(**r.choice([{}, {}, options]))))


def layout_case(seed, path):
    r = random.Random(seed)
    sep = r.choice(",;\t ")
    rows = [sep.join([str(n), f"{r.random():.2f}", r.choice(["a", "b", '"c d"'])]) for n in range(120)]
    header = sep.join(["n", "v", "note"])
    rows[90:] = with_odd_ones(r, rows[90:], ODD_LINES)
    text = (
        r.choice(["", "\ufeff", "A study\n\n", "# made today\n"])
        + "\n".join([header, *rows])
        + r.choice(ENDS)
    )
    text = text.format(header=header, sep=sep, row=rows[0])
    path.write_bytes(text.replace("\n", r.choice(["\n", "\r\n"])).encode())
    with tiny_pieces(size=r.randrange(500, 900), head=600):
        return compare(open_source(path), ["n", "v"], optional=["note"] * r.randrange(2))


STORED = {
    pa.float64(): (lambda r: r.gauss(0, 9), [np.nan, np.inf, -999.0, -600.0, -0.0, 0.0]),
    pa.float32(): (lambda r: r.randrange(30) / 10, [np.nan, -999.0]),
    pa.int64(): (lambda r: r.randrange(50), [2**53 + 1, 2**53, -999]),
    pa.int32(): (lambda r: int(f"{moment(r):%Y%m%d}"), [20231301, -999]),
    pa.decimal128(9, 2): (lambda r: Decimal(r.randrange(900)) / 100, [Decimal(-999), Decimal(1)]),
    pa.bool_(): (lambda r: r.random() < 0.5, [True, False]),
    pa.timestamp("ns"): (moment, [pd.Timestamp(1), datetime(2023, 1, 1)]),
    pa.timestamp("ms", "UTC"): (moment, [2**50, 0]),
    pa.date32(): (lambda r: moment(r).date(), [date(9999, 12, 31), date(1, 1, 1)]),
    pa.duration("s"): (lambda r: r.randrange(999), [-999, 10**6]),
    pa.time32("s"): (lambda r: time(r.randint(8, 17)), [time(23, 59), time(7)]),
    pa.string(): (lambda r: str(r.randrange(9)), ["1,5", "NA", "x", " 1"]),
    pa.binary(): (lambda r: r.choice([b"a", b"b"]), [b"\xff", b"NA"]),
    pa.list_(pa.int8()): (lambda r: [1], [[], [2]]),
}


def parquet_case(seed, folder):
    r = random.Random(seed)
    kind = list(STORED)[seed % len(STORED)]
    is_categorical = r.random() < 0.3 and kind in (pa.string(), pa.int64(), pa.float64())
    for file in range(r.choice([1, 3])):
        stored = kind if r.random() < 0.9 else r.choice(list(STORED)[:4])
        usual, odd = STORED[stored]
        cells = with_odd_ones(r, with_gaps(r, [usual(r) for _ in range(40)], None), odd)
        table = pa.table({"v": pa.nulls(40) if r.random() < 0.1 else pa.array(cells, stored)})
        if is_categorical:
            frame = table.to_pandas().astype("category")
            table = pa.table(frame.apply(lambda v: v.cat.reorder_categories(v.cat.categories[::-1])))
        (folder / f"n={file}").mkdir(parents=True)
        pq.write_table(table, folder / f"n={file}" / "part.parquet", row_group_size=r.choice([15, 40]))
    options = r.choice([{}, {}, {"na": ("-999", "9999-12-31", "1")}, {"date_format": "%Y%m%d"}])
    with tiny_pieces(rows=r.choice([25, 60])):
        return in_some_role(r, open_source(folder, ReadOptions(**options)))


def test_files_as_people_save_them(saved):
    with tiny_pieces(size=40):
        for text, _ in SAME_TABLE.values():
            assert len(text) > 1000 or compare(saved(text), ["y"]) == "same", text
        for name in ("short row", "cut off in a number", "long row", "stray word in the first row"):
            text, message = REFUSED[name]
            with pytest.raises(LofError, match=message):
                saved(text).stream(["y"]).infer_schema(Executor())


@pytest.mark.parametrize("case", [cell_case, layout_case, parquet_case])
def test_the_chunks_are_the_loaded_table(case, tmp_path):
    outcomes = Counter(case(seed, tmp_path / str(seed)) for seed in range(CASES))
    assert outcomes["same"] > CASES / 3
    assert outcomes["refused"]
