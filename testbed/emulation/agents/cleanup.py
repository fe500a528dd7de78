"""Remove a run's things once it closes our standard input, whether by ending or by being killed."""

import signal
import sys
from pathlib import Path

from rqsafe.testbed.emulation.sandbox.cleanup import remove_leftovers

if __name__ == "__main__":
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    orderly = sys.stdin.read()
    remove_leftovers(Path(sys.argv[1]), killed=not orderly)
