"""The simulator against Ciw, on M/M/1-PS at load 0.9. Run it with ``python -m benchmarks.simulation``."""

import ciw
import numpy as np

from benchmarks._timing import best
from lstinv import models, simulation

LOAD = 0.9
CIW_JOBS, OWN_JOBS = 30_000, 5_000_000


def with_ciw() -> np.ndarray:
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(LOAD)],
        service_distributions=[ciw.dists.Exponential(1.0)],
        number_of_servers=[float("inf")],
    )
    ciw.seed(0)
    run = ciw.Simulation(network, node_class=ciw.PSNode)
    run.simulate_until_max_customers(CIW_JOBS)
    return np.array([record.exit_date - record.arrival_date for record in run.get_all_records()])


def with_lstinv() -> np.ndarray:
    return simulation.simulate(models.MM1PS(LOAD, 1.0), jobs=OWN_JOBS).times


def main() -> None:
    print(f"M/M/1-PS at load {LOAD}, on one core. The exact mean is {1 / (1 - LOAD):.2f}.")
    rates = {}
    for name, run in (("Ciw", with_ciw), ("lstinv", with_lstinv)):
        times = run()
        rates[name] = len(times) / best(run, 3)
        print(f"{name:8}{len(times):>11,} jobs{rates[name]:>13,.0f} jobs/s   mean {times.mean():.2f}")
    print(f"lstinv runs {rates['lstinv'] / rates['Ciw']:,.0f} times as many jobs a second as Ciw.")


if __name__ == "__main__":
    main()
