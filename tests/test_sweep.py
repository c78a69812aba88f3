import csv
import math
import os
import signal
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest

import lstinv
from lstinv import laws, models, sla

GRID = {"arrival_rate": np.linspace(10, 120, 12), "service_rate": [100, 200]}
P99 = sla.Objective(0.3, 0.99)
forks = pytest.mark.skipif(sys.platform != "linux", reason="local functions run in processes only where they can fork")


def fcfs(arrival_rate, service_rate=100):
    return models.MG1(arrival_rate, laws.Exponential(rate=service_rate))


def read(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


@pytest.fixture(scope="module")
def table():
    return lstinv.sweep(fcfs, GRID, objectives=P99, workers=1)


def test_rows_hold_the_closed_forms(table):
    assert " ".join(table.columns) == (
        "arrival_rate service_rate status mean std p50 p95 p99 rejected violation_probability met message"
    )
    assert table["service_rate"].tolist() == [100, 200] * 12
    rate = table["service_rate"] - table["arrival_rate"]
    assert table["status"].tolist() == np.where(rate > 0, "ok", "unstable").tolist()
    good, rate = table[rate > 0], rate[rate > 0]
    np.testing.assert_allclose(good[["mean", "std", "p99"]], np.outer(1 / rate, [1, 1, math.log(100)]), rtol=1e-8)
    np.testing.assert_allclose(good["violation_probability"], np.exp(-0.3 * rate), rtol=1e-8, atol=1e-20)
    assert table[table["met"]].index.tolist() == rate[np.exp(-0.3 * rate) < 0.01].index.tolist()


def test_size_and_rejections():
    row = lstinv.sweep(models.MM1PS, {"arrival_rate": 1, "service_rate": 1, "capacity": 3}, size=2).iloc[0]
    assert (row["mean"], row["rejected"]) == pytest.approx((4, 0.25), rel=1e-8)


def test_workers_give_the_same_table_even_for_a_lambda(table):
    pd.testing.assert_frame_equal(lstinv.sweep(lambda **point: fcfs(**point), GRID, objectives=P99, workers=2), table)


def test_the_file_holds_the_table_to_the_last_digit(table, tmp_path):
    assert lstinv.sweep(fcfs, GRID, objectives=P99, output=tmp_path / "out.csv", workers=1) is None
    exactly = dict.fromkeys(table.select_dtypes(float), lambda text: float(text or "nan"))
    written = pd.read_csv(tmp_path / "out.csv", converters=exactly).fillna({"message": ""})
    pd.testing.assert_frame_equal(written, table, check_dtype=False, check_exact=True)
    assert os.listdir(tmp_path) == ["out.csv"]


def test_failed_and_inaccurate_scenarios_are_marked():
    def build(case):
        exact = lstinv.from_lst(lambda s: 1 / (1 + s))
        return {"good": exact, "rough": exact.using(method="stehfest", rtol=1e-13)}[case]

    rows = lstinv.sweep(build, {"case": ["missing", "rough", "good"]}, workers=1)
    assert rows["status"].tolist() == ["failed", "inaccurate", "ok"]
    assert rows["message"][0] == "KeyError: 'missing'"
    assert "p99" in rows["message"][1]


@forks
def test_a_scenario_that_kills_its_worker_is_one_marked_row():
    def build(index):
        if index in (7, 8, 31):
            os.kill(os.getpid(), signal.SIGKILL)
        return laws.Exponential(mean=1 + index)

    rows = lstinv.sweep(build, {"index": range(40)}, workers=2)
    assert rows.query("status != 'ok'")["index"].tolist() == [7, 8, 31]
    np.testing.assert_allclose(rows.query("status == 'ok'").eval("mean - index"), 1)


@forks
def test_ctrl_c_does_not_wait_for_a_long_scenario(tmp_path):
    parent = os.getpid()

    def build(index):
        if index == 1:
            os.kill(parent, signal.SIGINT)
        if index:
            threading.Event().wait()
        return laws.Exponential(mean=1)

    with pytest.raises(KeyboardInterrupt):
        lstinv.sweep(build, {"index": range(9)}, output=tmp_path / "out.csv", workers=2)
    assert len(read(tmp_path / "out.csv.partial")) == 1


class TestInterrupted:
    @pytest.fixture
    def output(self, tmp_path):
        def build(arrival_rate, service_rate):
            if arrival_rate == 60:
                raise KeyboardInterrupt
            return fcfs(arrival_rate, service_rate)

        (tmp_path / "out.csv").write_text("an earlier table")
        with pytest.raises(KeyboardInterrupt):
            lstinv.sweep(build, GRID, output=tmp_path / "out.csv", workers=1)
        return tmp_path / "out.csv"

    def test_keeps_its_rows_and_the_earlier_file(self, output):
        assert output.read_text() == "an earlier table"
        assert len(read(output.with_suffix(".csv.partial"))) == 10
        with pytest.raises(ValueError, match="holds 10 rows"):
            lstinv.sweep(fcfs, GRID, output=output)

    def test_resumes_after_a_torn_line(self, output):
        with output.with_suffix(".csv.partial").open("a") as stream:
            stream.write("60.0,100,ok,0.02")
        solved = []

        def build(arrival_rate, service_rate):
            solved.append(arrival_rate)
            return fcfs(arrival_rate, service_rate)

        lstinv.sweep(build, GRID, output=output, resume=True, workers=1)
        lstinv.sweep(fcfs, GRID, output=output.with_name("whole.csv"), workers=1)
        assert output.read_text() == output.with_name("whole.csv").read_text()
        assert not {20, 30, 40} & set(solved)

    def test_never_mixes_two_sweeps(self, output):
        with pytest.raises(ValueError, match="grid differs"):
            lstinv.sweep(fcfs, GRID | {"service_rate": [100, 300]}, output=output, resume=True)
        with pytest.raises(ValueError, match="columns differ"):
            lstinv.sweep(fcfs, GRID, percentiles=[50, 90, 99], output=output, resume=True)
        with pytest.raises(ValueError, match="other answers"):
            lstinv.sweep(models.MM1PS, GRID, output=output, resume=True)
        lstinv.sweep(fcfs, {"arrival_rate": 5}, output=output, resume=False)
        assert len(read(output)) == 1


def test_text_stays_text_in_the_file(tmp_path):
    names = ["=1+1", " @SUM(A1)", "-2+3", 'a,"b"\nc\x1b[0m', -4]
    grid = {"+name": names}
    lstinv.sweep(lambda **_: laws.Exponential(mean=1), grid, output=tmp_path / "out.csv", workers=1)
    written = [row["'+name"] for row in read(tmp_path / "out.csv")]
    assert written == ["'=1+1", "' @SUM(A1)", "'-2+3", 'a,"b"\\nc\\x1b[0m', "-4"]


def test_progress_goes_to_standard_error(capsys):
    lstinv.sweep(fcfs, {"arrival_rate": [1, 2, 3]}, workers=1, progress=True)
    printed = capsys.readouterr()
    assert "3/3" in printed.err
    assert not printed.out


def test_a_cluster_gives_the_same_table_when_a_worker_stops_midway(table, tmp_path):
    distributed = pytest.importorskip("distributed")
    stopped = tmp_path / "stopped"

    def build(arrival_rate, service_rate):
        if arrival_rate == 60 and not stopped.exists():
            stopped.touch()
            worker = distributed.get_worker()
            worker.loop.add_callback(worker.close, executor_wait=False)
            time.sleep(0.3)
        return fcfs(arrival_rate, service_rate)

    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        pd.testing.assert_frame_equal(lstinv.sweep(build, GRID, objectives=P99, client=client), table)
        assert len(client.nthreads()) == 1


@pytest.mark.parametrize(
    ("grid", "options", "message"),
    [
        ([1, 2], {}, "grid must map"),
        ({"arrival_rate": []}, {}, "at least one value"),
        ({"mean": [1]}, {}, "name of a column"),
        ({"a": range(10**4), "b": range(10**4)}, {}, "past the limit"),
        (GRID, {"percentiles": [0.5, 0.99]}, "for 99% write 99"),
        (GRID, {"workers": 0}, "workers must be"),
        (GRID, {"resume": True}, "resume needs"),
        (GRID, {"client": "a cluster"}, "client must be"),
    ],
)
def test_bad_input_is_named(grid, options, message):
    with pytest.raises(ValueError, match=message):
        lstinv.sweep(fcfs, grid, **options)
