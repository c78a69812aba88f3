"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated, TypeAlias

import typer

File: TypeAlias = Annotated[
    Path, typer.Argument(metavar="FILE", help="A model file, or - for standard input.", show_default=False)
]
Settings: TypeAlias = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the file, as in arrival_rate=80/s. Repeatable."),
]
Json: TypeAlias = Annotated[bool, typer.Option("--json", help="Print one JSON object, in seconds.")]
