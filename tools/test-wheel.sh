#!/usr/bin/env bash
# Install the wheel into a new environment, and run it outside the checkout in both modes.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

# Built from a copy, so that no stale file of an earlier build can get in.
mkdir source
tar -C "$checkout" --exclude=./.venv --exclude=./.git --exclude=./build --exclude=./runs \
    --exclude='*.egg-info' -cf - . | tar -C source -xf -
"${PYTHON:-$checkout/.venv/bin/python}" -m venv venv
venv/bin/pip wheel --quiet --no-deps --wheel-dir . ./source
rm -r source
venv/bin/pip install --quiet ./rqsafe-*.whl
venv/bin/python - <<'PYTHON'
from importlib.metadata import files

tops = {path.parts[0] for path in files("rqsafe") if path.suffix == ".py"}
assert tops == {"rqsafe"}, f"the wheel installs {tops}"
PYTHON

venv/bin/rqsafe run germany50 --out simulated
# A noisy host may fail the verdict, which gives 1. What counts here is that every packet came through.
venv/bin/rqsafe run germany50 --mode emulate --out emulated --topology polska \
    --set workload.requests=4 --set pool.cold=0 --set 'topology.cpu=32' || [ $? = 1 ]
venv/bin/python - <<'PYTHON'
from rqsafe.testbed import Run

summary = Run("emulated").summary
assert summary["complete"] and summary["packets_sent"] and not summary["packets_lost"], summary
PYTHON
echo "The wheel works."
