"""The ``lstinv`` command."""

from lstinv.cli._app import main

__all__ = ["main"]
