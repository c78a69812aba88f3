"""``lstinv fit`` and ``lstinv simulate``, as a user runs them."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from lstinv import simulation
from lstinv.cli import main

FIT = ("fit", "log.csv", "--time", "Start", "--size", "Tokens")
OBJECTIVE = '\n[[objective]]\nwithin = "300ms"\nprobability = 0.99\n'
QUEUE = '[model]\nkind = "M/M/1-PS"\narrival_rate = 90\nservice_rate = 100\ncapacity = 8\n[report]\nsizes = ["10ms"]\n'

RNG = np.random.default_rng(1)
ARRIVALS, TOKENS = RNG.exponential(0.02, 20_000).cumsum().round(6), RNG.exponential(100, 20_000).round(3)


@pytest.fixture
def lstinv(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows = "".join(f"{1_700_000_000 + time:.6f},{tokens}\n" for time, tokens in zip(ARRIVALS, TOKENS, strict=True))
    Path("log.csv").write_text(f"Start,Tokens\n{rows}[bold]\x1b[2J,1\n")

    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as stop:
            main(arguments)
        output = capsys.readouterr()
        assert stop.value.code == status, output.err
        return output

    return run


def test_a_log_becomes_a_file_that_report_agrees_with(lstinv):
    result = json.loads(lstinv(*FIT, "--speed", "1e4", "-o", "model.toml", "--json").out)
    assert (result["requests"], result["skipped"], result["agrees"]) == (20_000, 1, True)
    assert (result["arrival_rate"], result["mean_size"]) == pytest.approx((50, 0.01), rel=0.03)
    replayed = np.percentile(simulation.replay(ARRIVALS, TOKENS / 1e4), 99)
    assert result["replay"]["percentiles"]["99"] == pytest.approx(replayed, rel=1e-9)
    report = json.loads(lstinv("report", "model.toml", "--json").out)
    assert report["kind"] == result["model"]["kind"] == "M/M/1-PS"
    assert report["results"][0]["percentiles"] == pytest.approx(result["model"]["percentiles"], rel=1e-6)


def test_json_stands_alone_on_the_output_of_a_fresh_process(lstinv):
    done = subprocess.run([sys.executable, "-m", "lstinv", *FIT, "--speed", "4000", "--json"], capture_output=True)
    result = json.loads(done.stdout)
    assert (result["agrees"], result["model"]["percentiles"]["99"]) == (False, None)
    assert b"does not agree" in done.stderr


def test_the_text_and_the_plot(lstinv):
    text = lstinv(*FIT, "--speed", "1e4", "--plot", "fit.svg").out
    assert "The model agrees with the replay" in text
    assert "p99 at 1.5 times the speed" in text
    assert r"line 20002: '[bold]\x1b[2J'" in text
    assert "Nothing was written" in text
    assert "Replay of the log" in Path("fit.svg").read_text()


def test_a_poor_verdict_is_recorded_and_repeated(lstinv):
    text = lstinv(*FIT, "--speed", "4000", "-o", "model.toml").out
    assert "does not agree" in text
    assert "Check --speed, --cores" in text
    assert tomllib.loads(Path("model.toml").read_text())["fit"]["agrees"] is False
    assert "does not agree" in lstinv("report", "model.toml", "--set", "arrival_rate=10").out


def test_nothing_is_overwritten_unasked(lstinv):
    Path("model.toml").write_text(QUEUE + OBJECTIVE)
    assert "--force" in lstinv(*FIT, "--speed", "4000", "-o", "model.toml", status=2).err
    assert "different files" in lstinv(*FIT, "-o", "./log.csv", "--force", status=2).err
    lstinv(*FIT, "--speed", "-1", "-o", "model.toml", "--force", status=2)
    assert Path("model.toml").read_text() == QUEUE + OBJECTIVE
    lstinv(*FIT, "--speed", "4000", "-o", "model.toml", "--force")
    data = tomllib.loads(Path("model.toml").read_text())
    assert "capacity" not in data["model"]
    assert data["objective"] == [{"within": "300ms", "probability": 0.99}]


def test_messages_name_options(lstinv):
    Path("log.csv").write_text("when,latency\n1,2\n3,4\n")
    assert "with --time;" in lstinv("fit", "log.csv", status=2).err
    assert "--duration-unit s" in lstinv("fit", "log.csv", "--time", "when", status=2).err
    error = lstinv("fit", "log.csv", "--time", "when", "--duration-unit", "ms", status=2).err
    assert "--stamp start or --stamp end" in error
    assert "none.csv" in lstinv("fit", "none.csv", status=2).err


def test_simulate_puts_the_model_beside_the_simulation(lstinv):
    Path("model.toml").write_text(QUEUE + OBJECTIVE)
    options = ("simulate", "model.toml", "--jobs", "200000", "--confidence", "0.9999")
    result = json.loads(lstinv(*options, "--json").out)
    assert (result["compared"], result["outside"]) == (12, 0)
    any_job, sized = result["results"]
    assert any_job["blocking_probability"]["model"] == pytest.approx(0.1 * 0.9**8 / (1 - 0.9**9))
    assert sized["size"] == 0.01
    assert sized["mean"]["low"] < sized["mean"]["simulated"] < sized["mean"]["high"]
    text = lstinv(*options).out
    assert "Over 300 ms" in text
    assert "12 of the model's 12 figures" in text
    assert "outside" in lstinv("simulate", "model.toml", "--jobs", "20000", "--confidence", "0.01").out


@pytest.mark.parametrize(
    ("model", "count"),
    [
        ('kind = "markov-fluid"\ngenerator = [[-1, 1], [2, -2]]\nspeeds = [2, 1]\ninitial = [1, 0]\n[report]', 1),
        ('kind = "Mt/Mt/1-PS"\narrival_rate = 1.2\nservice_rate = 1\n[report]\nat = [0, 3]', 2),
    ],
    ids=["fluid", "varying"],
)
def test_simulate_passes_on_lengths_and_arrival_times(lstinv, model, count):
    Path("model.toml").write_text(f"[model]\n{model}\nsizes = [0.7]\npercentiles = [90]\n")
    result = json.loads(lstinv("simulate", "model.toml", "--jobs", "50000", "--confidence", "0.9999", "--json").out)
    assert (len(result["results"]), result["outside"]) == (count, 0)


def test_simulate_refuses_an_unstable_queue(lstinv):
    Path("model.toml").write_text(QUEUE)
    error = lstinv("simulate", "model.toml", "--set", "capacity=none", "--set", "arrival_rate=200", status=2).err
    assert "load is 2" in error
