"""The replay, against a plain simulation that keeps every job's remaining work."""

import numpy as np
import pytest

from lstinv import simulation
from lstinv.simulation import _sharing


def plain_replay(arrivals, sizes, total_speed, capacity=np.inf):
    times, remaining, clock = np.full(len(sizes), np.nan), {}, 0.0
    for job, arrival in enumerate([*arrivals, np.inf]):
        while remaining:
            rate = total_speed(len(remaining)) / len(remaining)
            first = min(remaining, key=remaining.get)
            step = min(remaining[first] / rate, arrival - clock)
            leaves = step == remaining[first] / rate
            clock += step
            remaining = {other: work - rate * step for other, work in remaining.items()}
            if not leaves:
                break
            times[first] = clock - arrivals[first]
            del remaining[first]
        clock = arrival
        if job < len(sizes) and len(remaining) < capacity:
            remaining[job] = sizes[job]
    return times


@pytest.mark.parametrize(
    ("load", "server", "total_speed"),
    [
        (0.8, {}, lambda n: 1),
        (1.6, {}, lambda n: 1),
        (2.7, {"cores": 3}, lambda n: min(n, 3)),
        (1.5, {"capacity": 4}, lambda n: 1),
        (1.2, {"speed": [1.0, 1.8, 1.5]}, lambda n: [1.0, 1.8, 1.5][min(n, 3) - 1]),
        (9.0, {"speed": np.sqrt}, np.sqrt),
    ],
)
def test_replay_matches_a_plain_simulation(load, server, total_speed):
    rng = np.random.default_rng(1)
    arrivals, sizes = rng.exponential(1 / load, 800).cumsum(), rng.lognormal(-0.5, 1.0, 800)
    expected = plain_replay(arrivals, sizes, total_speed, server.get("capacity", np.inf))
    np.testing.assert_allclose(simulation.replay(arrivals, sizes, **server), expected, rtol=1e-9)


def test_order_and_origin_do_not_matter():
    rng = np.random.default_rng(2)
    arrivals, sizes, order = rng.integers(1, 2000, 500).cumsum() / 1024, rng.random(500), rng.permutation(500)
    shuffled = simulation.replay(arrivals[order] + 1_700_000_000, sizes[order])
    np.testing.assert_array_equal(shuffled, simulation.replay(arrivals, sizes)[order])


def test_a_batch_and_a_job_of_size_zero():
    np.testing.assert_allclose(simulation.replay([0, 0, 0, 1], [1, 1, 2, 0]), [3, 3, 4, 0])


def test_a_long_trace_goes_through_in_pieces():
    count = _sharing.PIECE // 2 + 1000
    pairs = simulation.replay(np.arange(count) // 2 * 3.0, np.ones(count))
    np.testing.assert_array_equal(pairs, 2.0)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([0, 1], [1]), {}, "lengths must match"),
        (([0, 1], [1, -1]), {}, r"sizes\[1\] is -1"),
        (([0, np.nan], [1, 1]), {}, "arrivals"),
        (([], []), {}, "non-empty"),
        (([0], [1]), {"cores": 0}, "cores"),
        (([0], [1]), {"cores": 2, "speed": [1]}, "not both"),
        (([0], [1]), {"speed": [1, -1]}, "speed"),
    ],
)
def test_bad_input_is_named(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        simulation.replay(*arguments, **options)
