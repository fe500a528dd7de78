#!/usr/bin/env bash
# Try the wheel outside the checkout.
#   simulate FOLDER  build it, install it into a new environment there, and simulate
#   emulate FOLDER   then emulate with it
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
cd "${2:?usage: $0 simulate|emulate FOLDER}"

wheel_simulate() {
    # Built from a copy, so that no stale file of an earlier build can get in.
    mkdir source
    find "$checkout" -mindepth 1 -maxdepth 1 ! -name '.*' ! -name build ! -name runs ! -name '*.egg-info' \
        -exec cp -r -t source {} +
    "$(bash "$checkout/tools/setup.sh" which)" -m venv venv
    venv/bin/pip wheel --quiet --no-deps --wheel-dir . ./source
    rm -r source
    venv/bin/pip install --quiet --no-compile --constraint "$checkout/constraints.txt" ./rqsafe-*.whl
    venv/bin/python - <<'PYTHON'
from importlib.metadata import files

tops = {path.parts[0] for path in files("rqsafe") if path.suffix == ".py"}
assert tops == {"rqsafe"}, f"the wheel installs {tops}"
PYTHON
    venv/bin/rqsafe run germany50 --out simulated --report
    grep -q 'id="map"' simulated/report.html
}

wheel_emulate() {
    # A noisy host may fail the verdict, which gives 1. What counts here is that every packet came through.
    venv/bin/rqsafe run germany50 --mode emulate --out emulated --topology polska --time-scale 10 \
        --set workload.requests=4 --set pool.cold=0 --set 'topology.cpu=32' || [ $? = 1 ]
    venv/bin/python - <<'PYTHON'
from rqsafe.testbed import Run

summary = Run("emulated").summary
assert summary["complete"] and summary["packets_sent"] and not summary["packets_lost"], summary
PYTHON
    echo "The wheel works."
}

"wheel_$1"
