"""Stata, SPSS and SAS files, with their value labels, missing codes and dates."""

import io
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lofcli.arrays import Floats
from lofcli.data.raw import RawColumns, Reader, clean_name, damaged, numbered_rows, require_extra
from lofcli.data.values import strings
from lofcli.data.values.numbers import finite_floats
from lofcli.data.values.stored import as_floats, marked_missing
from lofcli.errors import LofError, Notice, quote
from lofcli.options.reading import ReadOptions


class _Calendar(NamedTuple):
    """A way to store dates: numbers whose display format matches `formats` count `unit`s from `epoch`."""

    formats: str
    epoch: str
    unit: np.timedelta64


class _StoredVariable(NamedTuple):
    """One column as read. If `array` holds value labels, `codes` may have the number behind each."""

    array: pa.ChunkedArray
    notice: Notice | None = None
    codes: Floats | None = None


_DAY, _SECOND = np.timedelta64(1, "D"), np.timedelta64(1, "s")
_STATA = [
    _Calendar("%-?t?d.*", "1960-01-01", _DAY),
    _Calendar("%-?t[cC].*", "1960-01-01", np.timedelta64(1, "ms")),
    _Calendar("%-?tm.*", "1960-01", np.timedelta64(1, "M")),
    _Calendar("%-?tq.*", "1960-01", np.timedelta64(3, "M")),
]
_SPSS = [_Calendar("([AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR)[0-9.]*", "1582-10-14", _SECOND)]
# Formats that show only a part of a date, such as YEAR or WEEKDAY, are left as numbers.
_SAS = [
    _Calendar(
        "(?i)(DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YYQC)|NLDATM[A-Z]*|EURDFDT"
        "|(E|B|IS)8601(D[TNXZ]|LX))[0-9.]*",
        "1960-01-01",
        _SECOND,
    ),
    _Calendar(
        "(?i)(DATE|(WEEK|WORD)DAT[EX]|(MMDDYY|DDMMYY|YYMMDD|YYMM|MMYY|YYQR?)[BCDNPS]?|MONYY|YYMON|JULIAN"
        "|NLDATE[A-Z]*|EURDF(DD|DE|MY|WDX|WKX)|MINGUO|NENGO|(E|B|IS)8601DA)[0-9.]*",
        "1960-01-01",
        _DAY,
    ),
]
_FORMATS = {
    "Stata": ("read_dta", _STATA),
    "SPSS": ("read_sav", _SPSS),
    "SAS": ("read_sas7bdat", _SAS),
    "SAS transport": ("read_xport", _SAS),
}

# A transport file is a run of 80-byte records, and each of its data sets starts with these two.
_RECORD_BYTES = 80
_MEMBER_HEADER = re.compile(rb"(?s)HEADER RECORD\*{7}MEMB(ER|V8)  HEADER.{46}HEADER RECORD\*{7}DSC")


def labelled_tables(
    content: bytes, kind: str, name: str, options: ReadOptions
) -> dict[str, "LabelledReader"]:
    """A reader for each data set, keyed by the flag that chooses it. A SAS transport file may have many."""
    members = _transport_members(content) if kind == "SAS transport" else []
    if len(members) < 2:
        return {"": LabelledReader(content, kind, name, options)}
    readers: dict[str, LabelledReader] = {}
    for member in members:
        reader = LabelledReader(member, kind, name, options)
        if readers.setdefault(reader.table_name, reader) is not reader:
            raise LofError(
                f"{name} has two data sets called {quote(reader.table_name)}. Export each by itself."
            )
    # SAS ignores the case of names.
    chosen = [table for table in readers if (options.sheet or table).upper() == table.upper()]
    if not chosen:
        listing = ", ".join(map(quote, readers))
        raise LofError(f"{name} has no data set {quote(str(options.sheet))}. Its data sets are: {listing}.")
    for table in chosen:
        readers[table].options = replace(options, sheet=table)
    return {f"--sheet {quote(table)}": readers[table] for table in chosen}


def _transport_members(content: bytes) -> list[bytes]:
    """Split a transport file by data set, as pyreadstat would read later ones as rows of the first."""
    starts = [
        found.start() for found in _MEMBER_HEADER.finditer(content) if not found.start() % _RECORD_BYTES
    ]
    return [content[: starts[0]] + content[start:end] for start, end in pairwise([*starts, len(content)])]


class LabelledReader(Reader):
    """The `Reader` of one Stata, SPSS or SAS data set, through pyreadstat."""

    def __init__(self, content: bytes, kind: str, name: str, options: ReadOptions) -> None:
        require_extra("labelled", "pyreadstat", f"{name} is in {kind} format")
        self._content, self._kind, self._name, self.options = content, kind, name, options
        _, self._meta = self._parse(metadataonly=True)
        # Room for every row is taken before the first is read. Only zlib packs one into less than a byte.
        if (self._meta.number_rows or 0) > len(content) * (1_000 if content.startswith(b"$FL3") else 1):
            raise damaged(name, kind, "it claims more rows than it can hold")
        if self._is_cut():
            raise damaged(name, kind, "its end is missing")
        self.names = tuple(map(clean_name, self._meta.column_names))
        self.table_name: str = self._meta.table_name or ""

    def _is_cut(self) -> bool:
        """Whether the file is truncated where pyreadstat misses it: in Stata's labels, or in SAS rows."""
        content = self._content
        if self._kind != "SAS transport":
            return content.startswith(b"<stata_dta>") and b"</stata_dta>" not in content[-100:]
        row_bytes = len(content) - content.find(b"HEADER RECORD*******OBS") - _RECORD_BYTES
        left_over = row_bytes % max(sum(self._meta.variable_storage_width.values()), 1)
        return bool(len(content) % _RECORD_BYTES or content[len(content) - left_over :].strip(b" \0"))

    def _parse(self, **choices: Any) -> tuple[dict[str, Any], Any]:
        """The columns and the metadata, as pyreadstat reads them with these options."""
        import pyreadstat

        try:
            # pyreadstat's own conversion would turn a duration of 25 hours into one.
            columns, meta = getattr(pyreadstat, _FORMATS[self._kind][0])(
                io.BytesIO(self._content),
                output_format="dict",
                disable_datetime_conversion=True,
                encoding=self.options.encoding,
                **choices,
            )
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, IndexError) as error:
            refusal = damaged(self._name, self._kind, error)
            if isinstance(error, UnicodeError) or re.search("encoding|character set", str(error)):
                refusal.args = (f"{refusal} If it is whole, give its --encoding.",)
            raise refusal from None
        return columns, meta

    def read(self, positions: Sequence[int]) -> RawColumns:
        stored = {at: self._meta.column_names[at] for at in positions}
        columns, meta = self._parse(usecols=list(stored.values()) or self._meta.column_names[:1])
        if self._meta.number_rows not in (None, meta.number_rows):
            raise damaged(self._name, self._kind, "rows are missing")
        variables = {at: self._variable(name, columns[name]) for at, name in stored.items()}
        return RawColumns(
            arrays={at: variable.array for at, variable in variables.items()},
            rows=numbered_rows(meta.number_rows),
            notices={at: [variable.notice] for at, variable in variables.items() if variable.notice},
            codes={at: variable.codes for at, variable in variables.items() if variable.codes is not None},
        )

    def _variable(self, name: str, values: Sequence[Any]) -> _StoredVariable:
        """Convert one variable, applying its date format, its value labels and --na."""
        kind = self._meta.readstat_variable_types[name]
        if kind == "string":
            codes = pa.chunked_array([pa.array(values, pa.large_string(), from_pandas=True)])
            missing = strings.among(codes, ("", *self.options.na))
        else:
            numbers = np.array(values, np.float32 if kind == "float" else float)
            codes = pa.chunked_array([pa.array(numbers, from_pandas=True)])
            shown = self._meta.original_variable_types[name] or ""
            for calendar in _FORMATS[self._kind][1]:
                if re.fullmatch(calendar.formats, shown):
                    return _StoredVariable(_dates(as_floats(codes), calendar))
            missing = marked_missing(codes, self.options)
        labels = self._meta.variable_value_labels.get(name, {})
        if not labels and self._kind == "Stata" and name in self._meta.variable_to_label:
            message = f"Column '{name}' has lost its labels. Write C({name}) if it holds categories."
            return _StoredVariable(codes, Notice("codes_kept", message))
        if kind != "string":  # The labels of .a to .z come under their letters. Those cells are gaps already.
            labels = {code: label for code, label in labels.items() if not isinstance(code, str)}
        unwanted = [code for code, label in labels.items() if label.strip() in self.options.na]
        missing |= np.isin(codes.to_numpy(), unwanted)
        is_scale = kind != "string" and self._meta.variable_measure.get(name) == "scale"
        return _labelled(name, strings.blank_out(codes, missing), labels, is_scale)


def _dates(counts: Any, calendar: _Calendar) -> pa.ChunkedArray:
    """Convert counts from a calendar's epoch to timestamps."""
    gaps, epoch = np.isnan(counts), np.datetime64(calendar.epoch)
    counts = np.where(gaps, 0, counts)
    # The clipped values are still refused, for lying beyond the year 9999.
    if epoch.dtype == "datetime64[M]":
        moments = epoch + np.floor(counts.clip(-1e5, 1e5)).astype(np.int64) * calendar.unit
    else:
        step = calendar.unit / np.timedelta64(1, "us")
        moments = epoch + np.round(counts.clip(-1e18 / step, 1e18 / step) * step).astype("timedelta64[us]")
    return pa.chunked_array([pa.array(moments.astype("datetime64[us]"), mask=gaps)])


def _labelled(
    name: str, codes: pa.ChunkedArray, labels: Mapping[Any, str], is_scale: bool
) -> _StoredVariable:
    """Apply value labels: categories in the order of their codes if every code has one, or else the codes."""
    if not labels:
        return _StoredVariable(codes)
    distinct = pc.unique(codes).drop_null().sort()
    named = {code: labels[code].strip() for code in distinct.to_pylist() if labels.get(code, "").strip()}
    if not named:
        return _StoredVariable(codes)
    spelled = {code: str(code).removesuffix(".0") for code in named}
    if len(named) < len(distinct) or is_scale:
        last = max(named, key=lambda code: abs(code) if isinstance(code, float) else 0)
        message = (
            f"Column '{name}' was read as its codes, of which {quote(spelled[last])} is labelled "
            f"{quote(named[last])}. Drop a code that stands for a missing value with --na, or write "
            f"C({name}) if the column holds categories."
        )
        return _StoredVariable(codes, Notice("codes_kept", message))
    uses = Counter(named.values())
    levels = [label if uses[label] == 1 else f"{label} ({spelled[code]})" for code, label in named.items()]
    factor = pa.chunked_array(
        [pa.DictionaryArray.from_arrays(pc.index_in(codes, distinct).combine_chunks(), levels)]
    )
    if not _codes_are_amounts(named):
        message = (
            f"Column '{name}' has a label for each code, such as {quote(levels[0])}, so it holds categories."
        )
        return _StoredVariable(factor, Notice("labels_as_categories", message))
    first, last = (f"{spelled[code]} ({quote(named[code])})" for code in (min(named), max(named)))
    message = (
        f"Column '{name}' has a label for each code, so as a plain term it holds categories. Where a "
        f"number is needed, its codes are used, from {first} to {last}. Drop any that stands for a missing "
        "value with --na."
    )
    return _StoredVariable(factor, Notice("labels_as_categories", message), codes=as_floats(codes))


def _codes_are_amounts(labels: Mapping[Any, str]) -> bool:
    """Whether the codes may serve as numbers. Not where Stata's `encode` has coded 10 and 50 as 1 and 2."""
    if any(isinstance(code, str) for code in labels):
        return False
    shown = finite_floats(pa.array(list(labels.values())))
    return shown is None or shown.tolist() == list(labels)
