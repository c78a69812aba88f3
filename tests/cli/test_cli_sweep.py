import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lstinv import models

EXPONENTIAL = ["worker.toml", "--set", 'service={law="exponential", mean=2}']


def test_a_grid_in_seconds_with_marked_rows(run):
    over = ["--over", "arrival_rate=6/min:36/min:6", "--over", "service.mean=500ms,2s,-1"]
    outcome = run("sweep", *EXPONENTIAL, *over, "-o", "out.csv", "--json")
    assert outcome.json["statuses"] == {"ok": 10, "unstable": 2, "failed": 6}
    good = pd.read_csv("out.csv").query("status == 'ok'")
    assert good["arrival_rate"].unique().tolist() == [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]
    np.testing.assert_allclose(good["p99"], math.log(100) / (1 / good["service.mean"] - good["arrival_rate"]), 1e-8)


def test_whole_numbers_log_ranges_sizes_and_the_plot(run):
    over = ["--over", "size=1ms:100ms:3:log", "--over", "capacity=1:3:9"]
    outcome = run("sweep", "web-server.toml", *over, "--set", "arrival_rate=100", "-o", "out.csv", "--plot", "out.svg")
    assert outcome == (0, "Wrote 9 scenarios to out.csv: 9 ok.\n", "")
    table = pd.read_csv("out.csv")
    assert (table["capacity"].tolist(), table["size"].unique().tolist()) == ([1, 2, 3] * 3, [0.001, 0.01, 0.1])
    np.testing.assert_allclose(table["mean"], table["size"] * (table["capacity"] + 1) / 2, 1e-8)
    assert "capacity = 3" in Path("out.svg").read_text()


def test_a_model_that_needs_a_size_takes_the_report_s(run):
    run("sweep", "link.toml", "--over", "speeds[0]=10,20", "-o", "out.csv", "--workers", 1)
    assert pd.read_csv("out.csv")["size"].tolist() == [10, 50, 10, 50]


def test_an_interrupted_sweep_resumes(run, monkeypatch):
    arguments = ["sweep", "worker.toml", "--over", "arrival_rate=0.1:0.4:4", "--workers", 1, "-o"]
    exact = models.MG1.sojourn

    def interrupted(self):
        if self.arrival_rate == 0.3:
            raise KeyboardInterrupt
        return exact(self)

    with monkeypatch.context() as patch:
        patch.setattr(models.MG1, "sojourn", interrupted)
        status, _, err = run(*arguments, "out.csv")
    assert (status, "--resume" in err, Path("out.csv").exists()) == (130, True, False)
    assert run(*arguments, "out.csv").refused("holds 2 rows")
    assert run(*arguments, "out.csv", "--resume").status == run(*arguments, "whole.csv").status == 0
    assert Path("out.csv").read_text() == Path("whole.csv").read_text()


def test_a_cluster_gives_the_same_file(run, tmp_path):
    distributed = pytest.importorskip("distributed")
    arguments = ["sweep", "worker.toml", "--over", "arrival_rate=0.1:0.6:6", "-o"]
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "local_directory": str(tmp_path)}
    with distributed.LocalCluster(n_workers=1, processes=False, **options) as cluster:
        run(*arguments, "there.csv", "--cluster", cluster.scheduler_address)
    run(*arguments, "here.csv", "--workers", 1)
    assert Path("there.csv").read_text() == Path("here.csv").read_text()


def test_typed_text_stays_text(run):
    run("sweep", "worker.toml", "--over", "discipline=fcfs,=1+1", "-o", "out.csv")
    assert pd.read_csv("out.csv")[["discipline", "status"]].values.tolist() == [["fcfs", "ok"], ["'=1+1", "failed"]]


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ("capacity", "--over takes KEY=A:B:N"),
        ("capacity=1:9", "N is a count"),
        ("capacity=1:9:0", "N must be from 1"),
        ("arrival_rate=0:9:3:log", "positive ends"),
        ("arrival_rate=1ms:9ms:3", "must be a rate"),
        ("arival_rate=1,2", "did you mean 'arrival_rate'?"),
        ("report.percentiles=50,99", "a key of the model"),
        ("at=1,2", "time-varying"),
    ],
)
def test_bad_input_gets_one_line_and_no_file(run, over, message):
    assert run("sweep", "web-server.toml", "--over", over, "-o", "out.csv").refused(message)
    assert not list(Path().glob("out.csv*"))


def test_the_model_file_is_never_overwritten(run):
    assert run("sweep", "web-server.toml", "--over", "capacity=1,2", "-o", "web-server.toml").refused("named twice")


def test_a_plot_of_too_many_curves_is_refused_before_the_work(run):
    over = ["--over", "arrival_rate=1,2", "--over", "capacity=1:11:11"]
    assert run("sweep", "web-server.toml", *over, "-o", "out.csv", "--plot", "out.png").refused("at most 10 curves")
    assert not Path("out.csv").exists()
