#!/usr/bin/env bash
# Set up a Debian or Ubuntu host. Each step does only what is missing.
#   venv       build .venv, with the development tools; never uses root
#   runtime    the same without those tools
#   make       install make, on a machine that has only this script
#   python     install a Python that can build .venv
#   emulation  install what emulation needs
#   tests      install the programs that the tests drive
#   qemu       install what the test on Debian's kernel needs
#   ns3        install ns-3 and a compiler, for the comparison with it
#   which      name the Python that would be used
set -euo pipefail
cd "$(dirname "$0")/.."
PATH="$PATH:/usr/local/sbin:/usr/sbin:/sbin"

fail() { echo "error: $*" >&2; exit 2; }
have() { command -v "$1" >/dev/null; }

install_packages() {
    [ $# -gt 0 ] || return 0
    have apt-get || fail "this is no Debian or Ubuntu; install the equivalents of: $*"
    local as_root=()
    if [ "$(id -u)" != 0 ]; then
        have sudo || fail "there is no sudo; as root, run: apt-get install $*"
        as_root=(sudo)
    fi
    echo "Installing with ${as_root[*]:+sudo }apt-get: $*"
    "${as_root[@]}" apt-get update -qq || echo "warning: some package lists could not be updated" >&2
    local package removed harmless=()
    for package in "$@"; do
        removed=$(removed_by "$package")
        if [ -z "$removed" ]; then
            harmless+=("$package")
        else
            echo "warning: $package is left out, since installing it would remove $removed" >&2
        fi
    done
    [ ${#harmless[@]} -gt 0 ] || return 0
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get -o DPkg::Lock::Timeout=120 install -y -qq --no-install-recommends --no-remove "${harmless[@]}"
}

# If the simulation itself fails, the installation says why.
removed_by() {
    { apt-get --simulate install --no-install-recommends "$1" 2>/dev/null || true; } |
        awk '$1 == "Remv" || $1 == "Purg" {printf "%s%s", separator, $2; separator = ", "}'
}

# Debian's engine would fight these for their socket or their client, though apt sees no conflict.
has_another_docker() {
    [ -e /snap/bin/docker ] || readlink -f "$(command -v docker)" | grep -qiE 'desktop|/snap'
}

find_python() {
    local python
    for python in ${PYTHON:-python3 python3.14 python3.13 python3.12 python3.11}; do
        if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$python"
            return
        fi
    done
}

setup_make() { have make || install_packages make; }

can_make_venv() { "$1" -c 'import ensurepip, venv' 2>/dev/null; }

setup_python() {
    local python
    python=$(find_python)
    if [ -z "$python" ]; then
        have python3 || install_packages python3 python3-venv
        [ -n "$(find_python)" ] || install_packages python3.11 python3.11-venv
    elif ! can_make_venv "$python"; then
        install_packages "$("$python" -c 'import sys; print("python%d.%d-venv" % sys.version_info[:2])')"
    fi
}

# Debian keeps pip out of its Python, but anyone may download the package that holds it.
bootstrap_pip() {
    local folder=.venv/pip-bootstrap
    mkdir -p "$folder"
    (cd "$folder" && apt-get download -qq python3-pip-whl && dpkg-deb -x ./*.deb .) ||
        fail "this Python has no pip for virtual environments; run: sudo apt-get install python3-venv"
    local wheel=("$folder"/usr/share/python-wheels/pip-*.whl)
    .venv/bin/python "${wheel[0]}/pip" install --quiet --no-index "${wheel[0]}"
    rm -r "$folder"
}

# The argument is what pip installs.
build_venv() {
    local python
    python=$(find_python)
    [ -n "$python" ] || fail "rqsafe needs Python 3.11 or later, and found none." \
        "On Debian or Ubuntu, run: make setup-python. To use one of your own, add PYTHON=/path/to/python"
    echo "Building .venv with $("$python" --version)"
    if can_make_venv "$python"; then
        "$python" -m venv .venv
    else
        "$python" -m venv --without-pip .venv
        .venv/bin/python -c 'import pip' 2>/dev/null || bootstrap_pip
    fi
    .venv/bin/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable "$1"
    echo "Compiling the simulator"
    local scratch
    scratch=$(mktemp -d)
    .venv/bin/rqsafe run w1 --out "$scratch" >/dev/null 2>&1 || fail "a first simulation failed; try: .venv/bin/rqsafe run w1"
    rm -r "$scratch"
    touch .venv/.installed
}

setup_runtime() { build_venv .; }

setup_venv() {
    build_venv '.[dev]'
    # Type checkers cannot follow the editable install, so they find the package through this link.
    mkdir -p build/typing
    ln -sfn ../.. build/typing/rqsafe
    touch .venv/.developing
}

setup_emulation() {
    local missing=() pair
    for pair in ovs-vswitchd:openvswitch-switch mnexec:mininet ifconfig:net-tools ip:iproute2 \
        unshare:util-linux ethtool:ethtool modprobe:kmod sudo:sudo; do
        have "${pair%:*}" || missing+=("${pair#*:}")
    done
    have dockerd || [ "${RUNTIME:-}" = process ] || has_another_docker || missing+=(docker.io)
    # sudo has a PATH of its own, on which `sudo python` must find something.
    [ -x /usr/bin/python ] || [ -x /usr/local/bin/python ] || missing+=(python-is-python3)
    # Where the kernel has AppArmor, Docker starts no container without its parser.
    if grep -qs Y /sys/module/apparmor/parameters/enabled && ! have apparmor_parser; then
        missing+=(apparmor)
    fi
    install_packages "${missing[@]}"
    have dockerd || [ "${RUNTIME:-}" = process ] ||
        echo "note: there is no Docker Engine here. To emulate without one, run: make demo RUNTIME=process" >&2
}

setup_tests() {
    local missing=() pair
    for pair in ping:iputils-ping iperf3:iperf3 curl:curl tshark:tshark; do
        have "${pair%:*}" || missing+=("${pair#*:}")
    done
    if ! have chromium && ! have chromium-browser && ! have google-chrome; then
        # Ubuntu has Chromium only as a snap. Without a browser, the report's tests skip.
        grep -qsx ID=ubuntu /etc/os-release || missing+=(chromium)
    fi
    install_packages "${missing[@]}"
}

setup_qemu() {
    local missing=()
    have qemu-system-x86_64 || missing+=(qemu-system-x86)
    have xz || missing+=(xz-utils)
    dpkg -s busybox-static >/dev/null 2>&1 || missing+=(busybox-static)
    install_packages "${missing[@]}"
}

setup_ns3() {
    local missing=()
    have g++ || missing+=(g++)
    [ -e /usr/include/ns3/point-to-point-module.h ] || missing+=(libns3-dev)
    install_packages "${missing[@]}"
}

case "${1:-}" in
    venv | runtime | make | python | emulation | tests | qemu | ns3) "setup_$1" ;;
    which) find_python ;;
    *) fail "usage: $0 venv|runtime|make|python|emulation|tests|qemu|ns3|which" ;;
esac
