"""The main job: RQ-SAFE on Germany50 with real packets. It takes the options of `rqsafe run`.

Any Python can start it, because it hands over to the one in the project's virtual environment.
"""

import importlib.util
import os
import sys
from pathlib import Path


def main() -> None:
    root = Path(__file__).resolve().parent.parent
    options = sys.argv[1:]
    if (root / ".venv" / ".installed").exists():
        python = str(root / ".venv" / "bin" / "python")
    elif importlib.util.find_spec("rqsafe") and importlib.util.find_spec("os_ken"):
        python = sys.executable
    else:
        target = "setup" if "sim" in options or "--mode=sim" in options else "setup-emulation"
        where = "" if Path.cwd() == root else f" in {root}"
        print(f"rqsafe is not set up yet. Run this once{where}: make {target}", file=sys.stderr)
        sys.exit(2)
    # -B: under sudo, bytecode would leave root's files in the user's checkout.
    job = ["run", "germany50", "--mode=emulate", "--report"]
    os.execv(python, [python, "-B", "-P", "-m", "rqsafe.cli", *job, *options])


if __name__ == "__main__":
    main()
