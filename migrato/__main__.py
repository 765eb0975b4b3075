"""`python -m migrato` is the `migrato` command."""

import sys

from migrato.cli import main

if __name__ == "__main__":
    sys.exit(main())
