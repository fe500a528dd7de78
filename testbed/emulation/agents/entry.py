"""How an agent joins its run, and how it ends."""

import gc
import os
import sys
import traceback
from collections.abc import Callable
from pathlib import Path

from rqsafe.testbed.emulation.protocol.launch import CONTROL_SOCKET
from rqsafe.vnfs.channel import Channel, ChannelClosed, OrderT, ReportT, Role


def run_agent(role: Role[OrderT, ReportT], work: Callable[[Channel[OrderT, ReportT]], None]) -> None:
    """Join the run whose workspace the command line names, and work until that run is gone."""
    status = 0
    try:
        gc.freeze()  # Later collections then skip all that the imports made, and stay short.
        work(Channel(str(Path(sys.argv[1], CONTROL_SOCKET)), role))
    except ChannelClosed:
        pass
    except Exception:
        traceback.print_exc()
        status = 1
    os._exit(status)  # An ordinary exit would wait for os-ken's threads, which never end.
