"""`python -m cgp` is the command `cgp`."""

import sys

from cgp.cli import main

if __name__ == "__main__":
    sys.exit(main())
