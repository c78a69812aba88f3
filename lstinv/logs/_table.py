"""A log file as rows of text under named columns, whatever its compression, encoding and layout."""

import codecs
import csv
import gzip
import io
import itertools
import json
import re
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from lstinv.logs import _names

_HEAD_LINES = 200
_CHUNK_ROWS = 50_000
_SEPARATORS = ",;\t| "
_JMETER_COLUMNS = ("timeStamp", "elapsed", "label", "responseCode", "responseMessage", "threadName")
_JMETER_ROW = re.compile(r"\d{13},\d+,.*,(true|false)\b")
_ACCESS_LINE = re.compile(
    r'[^\[]*\[(\d\d?/\w{3}/\d{4}:[^\]]+)\]\s+"(?:[^"\\]|\\.)*"\s+(?:\d{3}|-)\s+(\d+|-)(?:\s+"(?:[^"\\]|\\.)*")*(.*)'
)
_ACCESS_DURATION = re.compile(
    r'(?:.*\b(?:rt|request_time)="?|\s+(?!.*\b(?:rt|request_time)=))(\d+(?:\.\d+)?)(?![^\s"])'
)

Row: TypeAlias = tuple[int, Sequence[str]]


@dataclass
class Skips:
    """The rows left out: for each reason, how many, and the first one's line and text."""

    counts: Counter[str] = field(default_factory=Counter)
    firsts: dict[str, str] = field(default_factory=dict)

    def add(self, reason: str, line: int, text: str | None = None, count: int = 1) -> None:
        self.counts[reason] += count
        self.firsts.setdefault(reason, f"line {line}" + ("" if text is None else f": {text.strip()[:60]!r}"))

    def notes(self) -> list[str]:
        return [
            f"skipped {count:,} row{'s' * (count > 1)} {reason} ({'first at ' * (count > 1)}{self.firsts[reason]})"
            for reason, count in self.counts.items()
        ]


@dataclass(frozen=True)
class Table:
    """``rows(columns)`` gives each row's line number and its cells in those columns. It can be called once."""

    layout: str  # "table", "JMeter", "JSON Lines" or "access log"
    names: Sequence[str]
    rows: Callable[[Sequence[int]], Iterator[Row]]
    separator: str = ""

    def chunks(self, columns: Sequence[int]) -> Iterator[tuple[Sequence[int], list[Sequence[str]]]]:
        """Line numbers and columns of cells, in pieces, so that a long log's text is never all in memory."""
        rows = self.rows(columns)
        while True:
            lines: list[int] = []
            cells: list[str] = []
            for line, row in itertools.islice(rows, _CHUNK_ROWS):
                lines.append(line)
                cells.extend(row)
            if not lines:
                return
            yield lines, [cells[index :: len(columns)] for index in range(len(columns))]


@contextmanager
def opened(path: Path, wanted: Mapping[str, str | None], skips: Skips) -> Iterator[Table]:
    """The file as a table. ``wanted`` maps roles to the column names given for them, which help to find the header."""
    with path.open("rb", buffering=2**16) as raw:
        assert isinstance(raw, io.BufferedReader)
        try:
            stream = io.BufferedReader(gzip.GzipFile(fileobj=raw), 2**16) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            with io.TextIOWrapper(stream, _encoding(stream.peek(2**16)), errors="replace") as text:
                yield _table(text, wanted, skips)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(f"the gzip file is cut short or damaged: {error}") from None


def _encoding(head: bytes) -> str:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("this is a workbook or a zip archive: save the sheet as CSV, or unpack the archive")
    if head.startswith((b"PAR1", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")):
        raise ValueError("this is not a text file: a log must be CSV, TSV, JSON Lines or an access log, gzipped or not")
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return name
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"


def _table(text: Iterator[str], wanted: Mapping[str, str | None], skips: Skips) -> Table:
    head = [line.lstrip("\ufeff") for line in itertools.islice(text, _HEAD_LINES)]
    filled = [line.strip() for line in head if line.strip()]
    if not filled:
        raise ValueError("the file is empty")
    lines = itertools.chain(head, text)
    if filled[0].startswith("<"):
        raise ValueError("this is XML or HTML; JMeter writes CSV with jmeter.save.saveservice.output_format=csv")
    if re.match(r'(\[\s*\{|\{\s*\n\s*")', "\n".join(filled[:2])):
        raise ValueError("this is one JSON document, and JSON Lines has one object a line: jq -c '.[]' converts it")
    records = [record for record in map(_record, filled) if record]
    if 2 * len(records) >= len(filled) or (records and filled[0].startswith("{")):
        names = list(dict.fromkeys(name for record in records for name in record))
        return Table("JSON Lines", names, lambda columns: _json_rows(lines, [names[i] for i in columns], skips))
    entries = [entry for entry in map(_access_entry, filled) if entry]
    if 2 * len(entries) >= len(filled):
        return _access_table(lines, [entry[2] for entry in entries], skips)
    if _JMETER_ROW.match(filled[0]):
        start, separator, header = 0, ",", [*_JMETER_COLUMNS, *[""] * 100]
    else:
        start, separator, header = _header(head, wanted)
    jmeter = {"timestamp", "elapsed", "label"} <= set(map(_names.key, header))

    def rows(columns: Sequence[int]) -> Iterator[Row]:
        return _separated_rows(itertools.islice(lines, start, None), start, separator, len(header), columns, skips)

    return Table("JMeter" if jmeter else "table", header, rows, separator)


def _header(head: Sequence[str], wanted: Mapping[str, str | None]) -> tuple[int, str, list[str]]:
    """How many lines come before the data, the separator, and the columns' names.

    The header is the line that names most of the columns wanted and is as wide as the rows. A file with no header has
    its columns called 1, 2, 3 and so on.
    """
    best: tuple[tuple[int, ...], int, str, list[str]] = ((-1,), 0, ",", [])
    for separator in _SEPARATORS:
        rows = [next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), []) for line in head]
        widths = Counter(len(row) for row in rows if any(row)).most_common(1)
        width = widths[0][0] if widths else 0
        numbers = [str(number + 1) for number in range(width)]
        for start, names in enumerate([numbers, *rows]):
            words = sum(bool(re.match(r"\W*[^\W\d]", name)) for name in names)
            if start and 2 * words <= sum(map(bool, names)):
                continue  # data
            roles = {role for role, given in wanted.items() if _names.matches(names, role, given)}
            named = sum(wanted[role] is not None for role in roles), ("time" in roles) + bool(roles - {"time"})
            fits, marked = len(names) == width, separator != " "
            score = (len(names) > 1 and (fits or marked), *named, fits, marked, words, len(names))
            if score > best[0]:
                best = (score, start, separator, names)
    return best[1:]


def _separated_rows(
    lines: Iterable[str], before: int, separator: str, width: int, columns: Sequence[int], skips: Skips
) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    needed, first, last = max(columns) + 1, columns[0], before
    try:
        for row in reader:
            line, last = last + 1, before + reader.line_num
            if last > line and any(_holds_rows(cell, separator, width) for cell in row):
                raise ValueError(f"a quote opened on line {line} swallows the rows after it: close or remove it")
            if needed <= len(row) <= width and row[first]:
                yield line, [row[index] for index in columns]
            elif not "".join(row).strip(" \t\xa0\x00\x1a"):
                continue
            elif len(row) < needed:
                skips.add("with too few fields", line, separator.join(row))
            elif "".join(row[width:]).strip():
                skips.add("with more fields than the header", line, separator.join(row))
            else:
                yield line, [row[index] for index in columns]
    except csv.Error as error:
        raise ValueError(f"line {last + 1} cannot be read, perhaps for a quote that is never closed: {error}") from None


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    return "\n" in cell and cell.count(separator) >= (width - 1) * max(cell.count("\n") - 1, 1)


_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


def _record(line: str) -> dict[str, Any] | None:
    """A JSON object, with the keys of nested objects joined by dots."""

    def flat(record: dict[str, Any]) -> dict[str, Any]:
        for name in [name for name, value in record.items() if isinstance(value, dict)]:
            record.update({f"{name}.{inner}": value for inner, value in flat(record.pop(name)).items()})
        return record

    try:
        record = _DECODER.decode(line.strip().strip("\ufeff\x1e,"))
        return flat(record) if isinstance(record, dict) else None
    except (ValueError, RecursionError):
        return None


def _json_rows(lines: Iterable[str], names: Sequence[str], skips: Skips) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        if (record := _record(line)) is not None:
            yield number, [str(record.get(name, "")) for name in names]
        elif line.strip(" \t\n\x1a"):
            skips.add("with no JSON object", number, line)


def _access_entry(line: str) -> tuple[str, str, str] | None:
    """The stamp, the bytes sent and any response time of a line in the common or combined format."""
    match = _ACCESS_LINE.match(line)
    if match is None:
        return None
    duration = _ACCESS_DURATION.match(match[3])
    return match[1], "0" if match[2] == "-" else match[2], duration[1] if duration else ""


def _access_table(lines: Iterable[str], durations: Sequence[str], skips: Skips) -> Table:
    """A response time with decimals is nginx's; a whole one is Apache's, which stamps a request's start."""
    names = ["time", "bytes"]
    if 2 * sum("." in duration for duration in durations) > len(durations):
        names = ["time_local", "bytes", "request_time"]
    elif 2 * sum(map(bool, durations)) > len(durations):
        names = ["received", "bytes", "duration"]

    def rows(columns: Sequence[int]) -> Iterator[Row]:
        for number, line in enumerate(lines, 1):
            if (entry := _access_entry(line)) is not None:
                yield number, [entry[index] for index in columns]
            elif line.strip(" \t\n\x1a"):
                skips.add("not in the access log's format", number, line)

    return Table("access log", names, rows)
