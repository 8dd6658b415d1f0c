"""Runs the `qsqr` command as `python -m qsqr`."""

import sys

from qsqr.api.cli import main

if __name__ == "__main__":
    sys.exit(main())
