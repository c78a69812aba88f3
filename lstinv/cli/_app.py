"""The command line's entry point. A command's module imports what is slow to load inside its function."""

import atexit
import gc
import io
import sys
import traceback
from collections.abc import Sequence
from typing import Annotated

import typer

from lstinv import __version__
from lstinv.cli import _check, _example, _fit, _output, _plan, _report, _simulate, _sweep

BAD_INPUT = 2
INTERNAL_ERROR = 70  # Python's own status for a crash, 1, would read as "violated"

app = typer.Typer(
    help="Percentiles, tails and SLA verdicts of queues, from model files. Start with: lstinv example",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(_example.example)
app.command()(_report.report)
app.command()(_check.check)
app.command()(_plan.plan)
app.command()(_sweep.sweep)
app.command()(_simulate.simulate)
app.command()(_fit.fit)


def _version(wanted: bool) -> None:
    if wanted:
        _output.say(f"lstinv {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", help="Print the version.", callback=_version)] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the ``lstinv`` command on these arguments, or on the process's own, and exit with its status.

    >>> main(["example", "no-such-example"])
    Traceback (most recent call last):
    SystemExit: 2
    """
    if arguments is None:
        # The process is ours. Loading Numba makes many lasting objects, and scanning them again and again, at exit
        # too, is a good part of a short run.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal may have no µ or ∞
    try:
        app(arguments, prog_name="lstinv")
    except ValueError as error:
        _output.complain("error", error)
        sys.exit(BAD_INPUT)
    except OSError as error:
        _output.complain("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        sys.exit(BAD_INPUT)
    except Exception:
        traceback.print_exc()
        sys.exit(INTERNAL_ERROR)
