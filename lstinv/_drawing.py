"""The marks, labels and legends that the plots share."""

import numbers
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, NullFormatter

from lstinv import _levels, _text
from lstinv._types import Reals

if TYPE_CHECKING:
    from lstinv.sla import Objective

SIZE = (7.5, 4.6)  # inches
_TARGET_COLOURS = ("firebrick", "indigo", "saddlebrown", "darkslategray")
_OBJECTIVE = "Objective: "
_TWIN = "lstinv atoms"
_STYLES = ("-", "--", ":", "-.")


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.figure(figsize=SIZE, layout="constrained").add_subplot()


def twin(ax: Axes) -> Axes:
    """The second y axis of these axes, made on first use."""
    siblings: list[Axes] = ax.get_shared_x_axes().get_siblings(ax)
    for sibling in siblings:
        if sibling.get_label() == f"{_TWIN} {id(ax)}":
            return sibling
    second: Axes = ax.twinx()
    second.set_label(f"{_TWIN} {id(ax)}")
    return second


def literal(text: str | None) -> str | None:
    """Text that Matplotlib will not read as a formula."""
    return None if text is None else _text.printable(text).replace("$", r"\$")


def value_text(value: Any) -> str:
    if value is None or value != value:  # pandas turns None into NaN
        return "none"
    return f"{float(value):.10g}" if isinstance(value, numbers.Real) else str(value)


def time_text(time: float, seconds: bool, digits: int = 3) -> str:
    return _text.duration(time, digits) if seconds else _text.number(time, digits)


def objective_text(objective: "Objective", seconds: bool) -> str:
    def text(time: float) -> str:
        return time_text(time, seconds, 6)

    return objective._describe(text, text)


def _tick_labels(axis: Axis, text: Any) -> None:
    axis.set_major_formatter(FuncFormatter(lambda value, _: text(value) if value else "0"))
    if axis.get_scale() == "log":
        low, high = axis.get_view_interval()

        def minor(value: float, _: Any) -> str:
            return text(value) if f"{value:e}"[0] in "25" else ""

        axis.set_minor_formatter(FuncFormatter(minor) if high < 100 * low else NullFormatter())


def label_times(axis: Axis, title: str, seconds: bool) -> None:
    axis.set_label_text(title)
    if seconds:
        # Ticks fall on round numbers of seconds, which are not round in minutes.
        _tick_labels(axis, lambda time: _text.duration(time, 6) if time < 1 else f"{_text.number(time, 6)} s")


def label_shares(axis: Axis) -> None:
    _tick_labels(axis, lambda share: _text.percent(share, 6))


def from_zero(ax: Axes) -> None:
    ax.set_ylim(0, 1.08 * ax.dataLim.y1 if ax.dataLim.y1 > 0 else 1)


def key(ax: Axes, label: str, **style: Any) -> None:
    """A legend entry for a kind of mark, once."""
    if label not in ax.get_legend_handles_labels()[1]:
        ax.plot([], [], linestyle="none", color="0.3", label=label, **style)


def note(ax: Axes, text: str, x: float, y: float, colour: Any) -> None:
    """Text beside a point of a falling curve. The notes of several curves at one height stack up."""
    earlier = sum(getattr(other, "xy", (0, None))[1] == y for other in ax.texts)
    box = {"facecolor": "white", "alpha": 0.75, "edgecolor": "none", "pad": 0.6}
    offset = (7, 2 - 11 * earlier)
    ax.annotate(text, (x, y), offset, textcoords="offset points", color=colour, fontsize="small", bbox=box)


def _target_style(ax: Axes, text: str) -> dict[str, Any]:
    drawn = [label for label in ax.get_legend_handles_labels()[1] if label.startswith(_OBJECTIVE)]
    label = _OBJECTIVE + text
    index = drawn.index(label) if label in drawn else len(drawn)
    colour = _TARGET_COLOURS[index % len(_TARGET_COLOURS)]
    return {"color": colour, "linewidth": 1.2, "linestyle": "--", "label": None if label in drawn else label}


def corner(ax: Axes, within: float, allowed: float, text: str) -> None:
    """The region of a tail plot in which a curve violates an objective."""
    style, far = _target_style(ax, text), 1e4 * within
    ax.plot([within, within, far], [2, allowed, allowed], scalex=False, scaley=False, **style)
    ax.fill_between([within, far], allowed, 2, color=style["color"], alpha=0.05, linewidth=0)


def target(ax: Axes, objective: "Objective", seconds: bool, x: float | None = None) -> str:
    """An objective's time, across a plot of percentiles or at one place on it. Returns the colour used."""
    style = _target_style(ax, objective_text(objective, seconds))
    if x is None:
        ax.axhline(objective.within, **style)
    else:
        ax.plot([x], [objective.within], "v", color=style["color"], label=style["label"])
    return str(style["color"])


def percentile_curves(ax: Axes, x: Any, curves: Mapping[float, Reals], group: str = "") -> None:
    """The highest first, as they lie in the picture. A group shares a colour."""
    style: dict[str, Any] = {"marker": "o" if len(x) <= 40 else None, "markersize": 3}
    for index, level in enumerate(sorted(curves, reverse=True)):
        label = f"{_levels.name(level)}, {group}" if group else _levels.name(level)
        (line,) = ax.plot(x, np.where(np.isfinite(curves[level]), curves[level], np.nan), label=literal(label), **style)
        if group:
            line.set_linestyle(_STYLES[index % len(_STYLES)])  # type: ignore[arg-type]
            style["color"] = line.get_color()


def finish(ax: Axes) -> Axes:
    ax.grid(True, color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", loc="best")
    return ax


def finish_percentiles(ax: Axes, seconds: bool) -> Axes:
    if ax.get_yscale() == "log" or ax.dataLim.y1 > 100 * ax.dataLim.minposy:
        ax.set_yscale("log")
        ax.autoscale(axis="y")
    else:
        from_zero(ax)
    label_times(ax.yaxis, "Sojourn time", seconds)
    return finish(ax)
