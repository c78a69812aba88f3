"""Sizes recovered from response times, in tables, JMeter results and access logs."""

from datetime import UTC, datetime

import numpy as np
import pytest

from lstinv import logs, simulation

RNG = np.random.default_rng(1)
ARRIVALS = np.concatenate(([0.0], RNG.exponential(0.1, 499).cumsum()))
SIZES = RNG.lognormal(-3.2, 1.0, 500)
DURATIONS = simulation.replay(ARRIVALS, SIZES)


@pytest.fixture
def read(tmp_path):
    def read(lines, **options):
        path = tmp_path / "log"
        path.write_text("".join(f"{line}\n" for line in lines))
        return logs.read(path, **options)

    return read


def rows(header, *columns):
    return [header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))]


@pytest.mark.parametrize(("cores", "load"), [(1, 0.5), (1, 0.95), (1, 1.2), (8, 0.9)])
def test_recovery_undoes_the_replay(cores, load):
    rng = np.random.default_rng(2)
    arrivals = rng.permutation(rng.exponential(1 / (cores * load), 50_000).cumsum())
    sizes = rng.lognormal(-0.5, 1.0, 50_000) * (rng.random(50_000) > 0.01)
    recovered = logs.recover_sizes(arrivals, simulation.replay(arrivals, sizes, cores=cores), cores=cores)
    np.testing.assert_allclose(recovered, sizes, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        (rows("Start,Seconds", ARRIVALS, DURATIONS), {"time": "Start", "duration": "Seconds"}),
        (rows("startTime,responseTimeMs", ARRIVALS, DURATIONS * 1e3), {}),
        (rows("finished_at,latency (µs)", ARRIVALS + DURATIONS, DURATIONS * 1e6), {}),
        (rows("start,end", ARRIVALS, ARRIVALS + DURATIONS), {}),
        (rows("start,took", ARRIVALS, [f"{d}s" if d > 0.1 else f"{d * 1e3} ms" for d in DURATIONS]), {}),
        (rows("start,took", ARRIVALS, [f"0:00:{d:015.12f}" for d in DURATIONS]), {}),
        (rows("time,latency", ARRIVALS + DURATIONS, DURATIONS * 1e3), {"stamp": "end", "duration_unit": "ms"}),
    ],
)
def test_sizes_from_a_file(read, lines, options):
    log = read(lines, time_unit="s", **options)
    np.testing.assert_allclose(log.arrivals, ARRIVALS, rtol=0, atol=1e-10)
    np.testing.assert_allclose(log.sizes, SIZES, rtol=0, atol=1e-10)
    assert log.warnings == ()


def test_cores_and_a_faster_server(read):
    lines = rows("start_s,elapsed_s", ARRIVALS, simulation.replay(ARRIVALS, 4 * SIZES, cores=4))
    np.testing.assert_allclose(read(lines, cores=4, speed=2).sizes, 2 * SIZES, atol=1e-10)


def test_the_unit_and_the_stamp_are_asked_for(read):
    lines = rows("time,latency", ARRIVALS, DURATIONS)
    with pytest.raises(ValueError, match="duration_unit="):
        read(lines)
    with pytest.raises(ValueError, match='stamp="start" or stamp="end"'):
        read(lines, duration_unit="s")
    with pytest.raises(ValueError, match="name one with duration="):
        read(rows("start,latency,elapsed", ARRIVALS, DURATIONS, DURATIONS))


def test_a_closed_loop_is_noticed(read):
    durations = RNG.exponential(0.1, (4, 200))
    starts = np.cumsum(durations + 0.01, axis=1) - durations
    (warning,) = read(rows("start_s,elapsed_s", starts.ravel(), durations.ravel())).warnings
    assert "never more than 4 requests" in warning
    assert "closed-loop" in warning


def test_coarse_stamps_are_spread(read):
    log = read(rows("start,work_s", 1_700_000_000 + ARRIVALS.astype(int), SIZES))
    assert "steps of 1 s" in log.warnings[0]
    assert np.diff(log.arrivals).min() > 0
    np.testing.assert_allclose(log.arrivals, ARRIVALS, atol=1.0)


def test_coarse_durations_are_noticed(read):
    assert "response times are coarse" in read(rows("start_s,elapsed_s", ARRIVALS, DURATIONS.round(1))).warnings[-1]


def jmeter(parts=True):
    yield "timeStamp,elapsed,label,responseCode,responseMessage,threadName,dataType,success,bytes,Latency"
    for turn in range(20):
        start, thread = 1_700_000_000_000 + 1000 * turn, f"Users 1-{turn % 2 + 1}"
        if parts:
            yield f"{start + 5},100,Home,200,OK,{thread},text,true,10,90"
            yield f"{start + 105},203,Search,200,OK,{thread},text,true,10,90"
        yield f'{start},308,Visit,200,"Number of samples in transaction : 2, failing : 0",{thread},,true,20,180'


def test_jmeter_results(read):
    for lines in (list(jmeter()), list(jmeter())[1:]):
        log = read(lines)
        np.testing.assert_allclose(log.sizes, [0.1, 0.203] * 20)
        assert sum(log.skipped.values()) == 20
        assert "closed loop, with 2 threads" in log.warnings[1]
    unnamed = [line.replace("threadName", "other") for line in jmeter()]
    np.testing.assert_allclose(read(unnamed).sizes, [0.1, 0.203] * 20)
    np.testing.assert_allclose(read(jmeter(parts=False)).sizes, [0.308] * 20)


def access(tail):
    for turn in range(40):
        stamp = datetime.fromtimestamp(1_700_000_000 + 7 * turn, UTC).strftime("%d/%b/%Y:%T +0000")
        sent = "-" if turn == 0 else 5000
        yield f'192.0.2.1 - ann [{stamp}] "GET /a\\"b,c HTTP/1.1" 200 {sent}{tail}'


@pytest.mark.parametrize(
    ("tail", "options"),
    [
        (' "-" "Agent [x] 1.0" 0.250', {}),
        (' "-" "Agent" "-" urt=0.100 rt=0.250', {}),
        (' "-" "Agent" 250000', {"duration_unit": "us"}),
    ],
)
def test_access_logs_with_response_times(read, tail, options):
    log = read(access(tail), **options)
    np.testing.assert_allclose(log.arrivals, 7 * np.arange(40))
    np.testing.assert_allclose(log.sizes, 0.25)


def test_access_logs_without(read):
    log = read([*access(""), "damaged"], speed=1e4)
    np.testing.assert_allclose(log.sizes, [0] + [0.5] * 39)
    assert log.warnings == ("skipped 1 row not in the access log's format (line 41: 'damaged')",)
    assert "assumed to carry 100 Mbit/s" in read(access(' "-" "Agent"')).warnings[0]
    with pytest.raises(ValueError, match="%D is in us"):
        read(access(" 250000"))
