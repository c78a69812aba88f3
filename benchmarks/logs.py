"""How ``lstinv fit`` grows with the log, beside pandas reading the same file.

Run it with ``python -m benchmarks.logs [ROWS ...]``. The default, 1, 3 and 10 million rows, needs 500 MB of disk.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from lstinv import simulation

FIT = "from lstinv.cli import main; main()"
PANDAS = "import sys, pandas; pandas.read_csv(sys.argv[1], parse_dates=['Start'], date_format='ISO8601')"


def write_log(path: Path, rows: int) -> None:
    """Response times of a server with lognormal sizes, whose load swings between 0.35 and 0.75 three times."""
    rng = np.random.default_rng(0)
    rates = 100 / (1.05 + 0.4 * np.sin(np.linspace(0, 6 * np.pi, rows)))
    arrivals = np.round(np.cumsum(rng.exponential(1 / rates)), 6)
    durations = simulation.replay(arrivals, rng.lognormal(np.log(0.005) - 0.5, 1.0, rows))
    stamps = np.datetime64("2024-05-01") + np.rint(arrivals * 1e6).astype("timedelta64[us]")
    for start in range(0, rows, 500_000):
        piece = slice(start, start + 500_000)
        table = pd.DataFrame({"Start": np.datetime_as_string(stamps[piece]), "Seconds": durations[piece].round(6)})
        table.to_csv(path, mode="a", header=start == 0, index=False)


def measured(code: str, *arguments: object) -> tuple[float, float, str]:
    """The processor time in seconds, the peak memory in GB and the output of Python code in a process of its own."""
    with subprocess.Popen(
        [sys.executable, "-c", code, *map(str, arguments)], stdout=subprocess.PIPE, text=True
    ) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"the process failed: {code}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6), output


def fit_log(folder: str, rows: int) -> tuple[Path, float, float, dict]:
    path = Path(folder, f"{rows}.csv")
    # In a child, because a process's peak memory is handed down to those that it starts.
    measured(f"import sys; from benchmarks.logs import write_log; write_log(sys.argv[1], {rows})", path)
    seconds, memory, output = measured(FIT, "fit", path, "--time", "Start", "--duration", "Seconds", "--json")
    return path, seconds, memory, json.loads(output)


def main() -> None:
    counts = [int(float(rows)) for rows in sys.argv[1:]] or [1_000_000, 3_000_000, 10_000_000]
    with tempfile.TemporaryDirectory() as folder:
        fit_log(folder, 20_001)  # compiling is not what is measured
        print(f"{'rows':>11}{'fit, s':>9}{'µs a row':>10}{'GB':>7}{'× pandas reading':>18}   p99, model / replay")
        times = []
        for rows in counts:
            path, seconds, memory, result = fit_log(folder, rows)
            ratio = seconds / measured(PANDAS, path)[0]
            match = result["model"]["percentiles"]["99"] / result["replay"]["percentiles"]["99"]
            print(f"{rows:>11,}{seconds:>9.1f}{1e6 * seconds / rows:>10.1f}{memory:>7.2f}{ratio:>18.1f}   {match:.3f}")
            times.append(seconds)
            path.unlink()
    print(f"{counts[-1] / counts[0]:g} times the rows take {times[-1] / times[0]:.1f} times as long.")


if __name__ == "__main__":
    main()
