"""The cleanup process: it removes what a run made, once the run has ended or been killed.

Either closes our standard input. Only a run that ends in order writes something to it first.
"""

import signal
import sys
from pathlib import Path

from rqsafe.testbed.emulation.sandbox.cleanup import remove_leftovers

if __name__ == "__main__":
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    orderly = sys.stdin.read()
    remove_leftovers(Path(sys.argv[1]), killed=not orderly)
