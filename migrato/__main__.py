"""The `migrato` command as a process of its own, which `python -m migrato` also runs."""

import gc
import sys

from migrato.cli import main

_ALLOCATIONS_BETWEEN_COLLECTIONS = 100_000


def console() -> int:
    """`cli.main`, with savings that would be rude in somebody else's process."""
    # At Python's usual 700, a third of the time of the imports goes to collecting no garbage.
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    try:
        return main()
    finally:
        gc.freeze()


if __name__ == "__main__":
    sys.exit(console())
