import io
import math

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

import lstinv
from lstinv import laws, models, plot, sla

P99 = sla.Objective(0.3, 0.99)


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.subplots()
    figure.savefig(io.BytesIO(), format="svg")  # whatever was drawn must render


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def curve(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_xydata().T


def fcfs(arrival_rate, service_rate=100):
    return models.MG1(arrival_rate, laws.Exponential(rate=service_rate))


def test_tail_marks_percentiles_and_objectives(ax):
    assert plot.tail(fcfs(90), ax=ax, objectives=P99, label="busy", seconds=True) is ax
    t, tail = curve(ax, "busy")
    np.testing.assert_allclose(tail, np.exp(-10 * t), rtol=2e-3)
    assert [text.get_text() for text in ax.texts] == ["p50 = 69.3 ms", "p99 = 461 ms", "p99.9 = 691 ms"]
    assert legend(ax) == ["busy", "Objective: 99% within 300 ms"]
    assert curve(ax, legend(ax)[1])[:, 1].tolist() == [0.3, 0.01]
    assert "200 ms" in [label.get_text() for label in ax.get_xticklabels()]


def test_an_atom_is_a_sheer_drop(ax):
    plot.tail(models.MM1PS(0.5, 1).sojourn(size=1), ax=ax, label="tail")
    t, tail = curve(ax, "tail")
    assert tail[t == 1] == pytest.approx([1, 1 - 0.5 * math.exp(-0.5)], rel=1e-3)
    assert "Atom: an exact value" in legend(ax)


def test_tails_share_axes_and_labels_stay_text(ax):
    plot.tail(laws.Exponential(mean=10), ax=ax, objectives=P99, label=r"$\nonsense$")
    plot.tail(laws.Exponential(mean=1), ax=ax, objectives=P99)
    assert ax.get_xlim()[1] > 90
    assert len(legend(ax)) == 2


def test_a_heavy_tail_gets_a_log_time_axis(ax):
    assert plot.tail(laws.Pareto(1.1, minimum=1), ax=ax).get_xscale() == "log"


@pytest.mark.parametrize("draw", [plot.tail, plot.density])
def test_a_constant_can_be_drawn(ax, draw):
    assert draw(laws.Deterministic(2), ax=ax).get_xlim()[1] > 2


def test_density_puts_atoms_on_their_own_axis(ax):
    time = lstinv.mixture([laws.Exponential(mean=1), laws.Deterministic(2)], [0.75, 0.25])
    plot.density(time, ax=ax, label="mixed")
    plot.density(time, ax=ax)
    t, values = curve(ax, "mixed")
    np.testing.assert_allclose(values, 0.75 * np.exp(-t), rtol=2e-3)
    _, twin = ax.figure.axes
    assert twin.lines[0].get_xydata().tolist() == [[2, 0.25]]


def test_by_size_draws_each_percentile(ax):
    # With one job admitted at a time, every percentile is the size itself.
    objective = sla.Objective(0.3, 0.99, size=0.1)
    plot.by_size(models.MM1PS(5, 10, capacity=1), [1, 0.01, 0.1], ax=ax, percentiles=[50, 99], objectives=objective)
    np.testing.assert_allclose(curve(ax, "p99"), [[0.01, 0.1, 1]] * 2)
    assert curve(ax, "Objective: 99% within 0.3").tolist() == [[0.1], [0.3]]
    assert ax.get_xscale() == "log"


def test_by_parameter_draws_a_curve_for_each_group(ax):
    table = lstinv.sweep(fcfs, {"service_rate": [100, 200], "arrival_rate": [150, 50, 90]}, workers=1)
    plot.by_parameter(table, ax=ax, objectives=sla.Objective(0.3, 0.95))
    assert legend(ax) == ["p95, service_rate = 100", "p95, service_rate = 200", "Unstable", "Objective: 95% within 0.3"]
    rates, p95 = curve(ax, "p95, service_rate = 200")
    assert rates.tolist() == [50, 90, 150]
    np.testing.assert_allclose(p95, math.log(20) / (200 - rates), rtol=1e-7)
    assert curve(ax, "Unstable")[0].tolist() == [150]


def test_by_parameter_takes_values_that_are_not_numbers(ax):
    table = lstinv.sweep(models.MM1PS, {"arrival_rate": 5, "service_rate": 10, "capacity": [2, 8, None]}, workers=1)
    plot.by_parameter(table, ax=ax)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["2", "8", "none"]


def test_a_new_figure_needs_no_display():
    plt.switch_backend("agg")
    figure = plot.tail(laws.Exponential(mean=1)).figure
    assert plt.fignum_exists(figure.number)
    plt.close(figure)


def test_bad_input_is_named(ax):
    time, table = laws.Exponential(mean=1), lstinv.sweep(fcfs, {"arrival_rate": [1, 2]}, workers=1)
    for call, message in [
        (lambda: plot.tail(time, ax=ax, floor=0), "floor must be"),
        (lambda: plot.tail(time, ax=ax, percentiles=[0.99]), "for 99% write 99"),
        (lambda: plot.density(time, ax=ax, coverage=1), "coverage must be"),
        (lambda: plot.by_size(time, [1], ax=ax), "needs a model"),
        (lambda: plot.by_parameter([1], ax=ax), "from lstinv.sweep"),
        (lambda: plot.by_parameter(table, "rate", ax=ax), "one of arrival_rate"),
        (lambda: plot.by_parameter(table, percentiles=[90], ax=ax), "among those in the table"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
