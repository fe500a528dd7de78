"""The `rqsafe` command."""

import sys
from importlib.util import find_spec

# An editable installation knows only the top-level folders that its checkout had when it was made.
if find_spec("rqsafe.common") is None:
    print("error: the checkout has changed since it was installed; run `make setup` in it", file=sys.stderr)
    sys.exit(2)

from .app import main

__all__ = ["main"]
