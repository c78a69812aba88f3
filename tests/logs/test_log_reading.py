"""One set of requests, saved in many ways, reads the same; what is ambiguous names its option."""

import gzip
import json
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from lstinv import logs
from lstinv.logs import _table

RNG = np.random.default_rng(1)
OFFSETS = np.concatenate(([0], RNG.integers(1, 9000, 59).cumsum()))  # ms; they pass midnight and a month's end
WORK = RNG.integers(1, 300_000, 60) / 100
START = datetime(2024, 1, 31, 23, 58, tzinfo=UTC)
MOMENTS = [START + timedelta(milliseconds=int(offset)) for offset in OFFSETS]
EPOCH_MS = int(START.timestamp()) * 1000 + OFFSETS


def table(stamps=None, work=None, separator=",", header=("When", "Path", "Work")):
    stamps = [moment.isoformat() for moment in MOMENTS] if stamps is None else stamps
    rows = [header, *zip(stamps, ["/café"] * 60, WORK if work is None else work, strict=True)]
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def written(form):
    return [moment.strftime(form).replace("000<", "") for moment in MOMENTS]


def commas(values, form=""):
    return [format(value, form).translate({44: 46, 46: 44}) for value in values]


CLEAN = table()
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
RECORDS = [{"when": int(ms), "request": {"path": "/"}, "work": work} for ms, work in zip(EPOCH_MS, WORK, strict=True)]

SAME = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "windows-1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": table(separator="\t"),
    "bars": table(separator="|"),
    "spaces": table(separator="   "),
    "padding": table(separator=" , "),
    "quotes": "".join('"' + line.rstrip().replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "a quoted line break": CLEAN.replace("/café", '"two\nlines"'),
    "title": "Work done, when asked\nExported,2024-02-01\n,,\n" + CLEAN,
    "sep line": "sep=;\n" + table(separator=";"),
    "blank rows": HEADER + "\n".join(ROWS) + ",,\n  \n",
    "trailing separators": HEADER + "".join(row.replace("\n", ",\n") for row in ROWS),
    "letter case": table(header=(" WHEN ", "path", "work")),
    "unsorted": HEADER + "".join(RNG.permutation(ROWS)),
    "decimal commas": table(commas(EPOCH_MS / 1000), commas(WORK), ";"),
    "thousands points": table(work=commas(WORK, ",.2f"), separator=";"),
    "thousands commas": table(work=[f'"{work:,.2f}"' for work in WORK]),
    "thousands spaces": table(work=[f"{work:_.2f}".replace("_", "\u202f") for work in WORK]),
    "thousands spaces and decimal commas": table(
        [f"{ms // 1000:_},{ms % 1000:03}".replace("_", "\xa0") for ms in EPOCH_MS], commas(WORK), "\t"
    ),
    "exponents": table(work=[f"{work:.6E}" for work in WORK]),
    "text cells": table([f"'{stamp}" for stamp in written("%F %T.%f")], [f'="{work}"' for work in WORK]),
    "epoch s": table(EPOCH_MS / 1000),
    "epoch ms": table(EPOCH_MS),
    "epoch us": table(EPOCH_MS * 1000),
    "epoch ns": table(EPOCH_MS * 10**6),
    "relative, with units": table([f"{offset}ms" for offset in OFFSETS]),
    "zulu": table(written("%FT%T.%fZ")),
    "seven digits": table(written("%F %T.%f0")),
    "comma fraction": table(written("%F %T,%f<"), separator=";"),
    "compact": table(written("%Y%m%dT%H%M%S.%fZ")),
    "digits only": table(written("%Y%m%d%H%M%S.%f")),
    "day first": table(written("%d.%m.%Y %T.%f")),
    "month first": table(written("%m/%d/%Y %I:%M:%S.%f %p")),
    "month names": table(written('"%a, %d %b %Y %T.%f GMT"')),
    "year last": table(written("%a %b %d %T.%f UTC %Y")),
    "mixed offsets": table(
        [moment.astimezone(timezone(timedelta(hours=5.5 - i % 9))).isoformat() for i, moment in enumerate(MOMENTS)]
    ),
    "zone names": table(
        [
            moment.astimezone(ZoneInfo(["Europe/Paris", "America/New_York"][i % 2])).strftime("%F %T.%f %Z")
            for i, moment in enumerate(MOMENTS)
        ]
    ),
    "json lines": "".join(json.dumps(record) + "\n" for record in RECORDS),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "log.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return logs.read(path, **{"time": "When", "size": "Work", "speed": 1000} | options)

    return read


def assert_clean(log):
    np.testing.assert_allclose(log.arrivals, OFFSETS / 1000, rtol=1e-14)
    np.testing.assert_allclose(log.sizes, WORK / 1000, rtol=1e-14)


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_files_as_people_save_them(read, content):
    log = read(content)
    assert_clean(log)
    assert (log.skipped, log.warnings) == ({}, ())


def test_pieces_decide_together(read, monkeypatch):
    """The first pieces fit either order of day and month, and only later ones tell."""
    monkeypatch.setattr(_table, "_CHUNK_ROWS", 7)
    header, *rows = SAME["month first"].splitlines(keepends=True)
    assert_clean(read(header + "".join(reversed(rows))))


def test_columns_by_number_and_dates_apart(read):
    assert_clean(read("".join(ROWS), time="1", size="3"))
    assert_clean(read(table(written("%F,%T.%f"), header=("date,time", "path", "work")), time=None))


def test_nested_json_keys(read):
    content = "".join(json.dumps({"at": {"utc": record["when"]}, "work": record["work"]}) + "\n" for record in RECORDS)
    assert_clean(read(content, time="at.utc"))


def test_skipped_rows_are_counted_and_shown(read):
    bad = [
        "n/a,/,1\n",
        f"{START.isoformat()},/,#REF!\n",
        f"{START.isoformat()},/,-4\n",
        "cut sho\n",
        "1,2,3,4\n",
        ",/,5\n",
    ]
    log = read(HEADER + "".join(ROWS[:2] + bad + ROWS[2:]))
    assert_clean(log)
    assert sum(log.skipped.values()) == 6
    assert "skipped 2 rows with no readable time in 'When' (first at line 4: 'n/a')" in log.warnings
    assert "skipped 1 row with no readable size in 'Work' (line 5: '#REF!')" in log.warnings


def test_a_zero_among_dates_is_no_date(read):
    for content, zero in ((SAME["epoch ms"], "0"), (CLEAN, "1970-01-01T00:00:00Z"), (CLEAN, "0001-01-01T00:00:00Z")):
        log = read(content + f"{zero},/,1\n")
        assert_clean(log)
        assert sum(log.skipped.values()) == 1


def test_day_and_month(read):
    content = "When,Work\n01/02/2024 23:00:00,1\n02/02/2024 01:00:00,1\n"
    with pytest.raises(ValueError, match=r"'01/02/2024 23:00:00' on line 2.*date_order=\"dmy\" or date_order=\"mdy\""):
        read(content)
    assert read(content, date_order="dmy").arrivals[-1] == 2 * 3600
    assert read(content, date_order="mdy").arrivals[-1] == (30 * 24 + 2) * 3600
    assert read(content.replace("02/02", "01/02")).arrivals[-1] == 22 * 3600  # on one day, the order cannot matter


def test_a_lone_comma_or_point(read):
    for content in ('When,Work\n1,"1,250"\n2,3\n', "When;Work\n1;1.250\n2;3.125\n", "When,Work\n1,1.250\n2,3\n"):
        with pytest.raises(ValueError, match=r"on line 2.*decimal="):
            read(content)
        assert {read(content, decimal=mark).sizes[0] for mark in ("point", "comma")} == {1.25, 0.00125}


def test_local_time_across_a_change_of_clocks(read):
    content = "When,Work\n2024-03-31 01:59:00,1\n2024-03-31 03:01:00,1\n2024-03-31T01:02:00Z,1\n"
    with pytest.raises(ValueError, match="timezone="):
        read(content)
    assert read(content, timezone="Europe/Paris").arrivals.tolist() == [0, 120, 180]


def test_bare_numbers_are_seconds_with_a_warning(read):
    assert "time_unit=" in read(table(OFFSETS)).warnings[0]
    assert_clean(read(table(OFFSETS), time_unit="ms"))
    assert_clean(read(table(OFFSETS, header=("t (ms)", "path", "cpu_ms")), time=None, size="cpu_ms", speed=None))
    assert "speed=" in read(CLEAN, speed=None).warnings[0]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        (HEADER, {}, "no rows"),
        (HEADER + ROWS[0], {}, "two or more different times"),
        (CLEAN, {"size": "Wrok"}, "did you mean 'Work'"),
        (CLEAN, {"time": None}, "time=; the columns are 'When', 'Path', 'Work'"),
        (CLEAN, {"size": "Path"}, "most rows cannot be used.*line 2: '/café'"),
        (CLEAN, {"duration": "Work"}, "only one of"),
        (CLEAN, {"speed": 0}, "speed must be"),
        (CLEAN, {"stamp": "middle"}, "start, end"),
        (CLEAN, {"time_unit": "weeks"}, "time_unit"),
        (CLEAN, {"timezone": "../Mars"}, "timezone"),
        (table(header=("When", "Work", "Work")), {}, "rename one"),
        (table(work=[0] * 60), {}, "size of zero"),
        (table(work=commas(WORK)), {}, "more fields than the header"),
        (table(written("%M:%S.0")), {}, "no readable time"),
        (CLEAN.replace("/café", '"/café', 1), {}, "quote opened on line 2"),
        (SAME["gzip"][:-40], {}, "cut short"),
        (b"PK\x03\x04", {}, "save the sheet as CSV"),
        (json.dumps(RECORDS), {}, "one JSON document"),
        ("<?xml version='1.0'?>", {}, "XML"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_refusals_name_their_cause(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)
