#!/usr/bin/env bash
# The releases of our dependencies.
#   oldest  test the lowest that pyproject.toml allows, on the oldest Python
#   newest  test the newest, on the newest Python
#   pin     write the newest into constraints.txt, for every platform
# PYTHON names another interpreter. uv downloads one that this machine lacks. As root, the emulation is
# tested too. Further arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
which=${1:?usage: $0 oldest|newest|pin}
shift

uv=build/uv/bin/uv
if [ ! -x $uv ]; then
    "$(PYTHON='' bash tools/setup.sh which)" -m venv build/uv
    build/uv/bin/pip install --quiet --disable-pip-version-check uv
fi

if [ "$which" = pin ]; then
    exec $uv pip compile --quiet --universal --upgrade --python-version 3.11 --no-annotate pyproject.toml \
        --extra dev --extra bench --custom-compile-command 'make constraints' --output-file constraints.txt
fi

case $which in
    oldest) python=${PYTHON:-3.11} resolution=lowest-direct ;;
    newest) python=${PYTHON:-3.14} resolution=highest ;;
    *) echo "usage: $0 oldest|newest|pin" >&2 && exit 2 ;;
esac
venv=build/venv-$which
$uv venv --quiet --clear --seed --python "$python" "$venv"
$uv pip compile --quiet --python "$venv" --resolution $resolution --extra cluster --no-annotate --no-header \
    pyproject.toml >"$venv/chosen.txt"
# The test tools may be new, but must leave the chosen releases as they are.
$uv pip install --quiet --python "$venv" --compile-bytecode --constraint "$venv/chosen.txt" --editable '.[dev]'
"$venv/bin/python" --version
$uv pip freeze --quiet --python "$venv" | paste -sd ' '
"$venv/bin/rqsafe" run w1 --out "$venv/first-run" >/dev/null # It compiles, once for all the tests.
"$venv/bin/python" -P -m pytest -m 'not emulation' --numprocesses auto --maxprocesses 4 --dist worksteal "$@"
[ "$(id -u)" != 0 ] || "$venv/bin/python" -P -m pytest -m emulation "$@"
