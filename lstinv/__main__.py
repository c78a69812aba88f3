"""``python -m lstinv`` is the ``lstinv`` command."""

from lstinv.cli import main

if __name__ == "__main__":
    main()
