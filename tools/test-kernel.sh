#!/usr/bin/env bash
# Test the kernel datapath, netem and cgroup v2 on Debian's own kernel, in QEMU. This tests function, not
# speed. The guest has no network card, and sees this host's files read-only. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
PATH="$PATH:/usr/sbin:/sbin"
work=$PWD/build/kernel

bash tools/setup.sh qemu
if [ ! -e "$work/unpacked" ]; then
    package=$(apt-cache depends linux-image-amd64 | awk '/Depends: linux-image/ {print $2; exit}')
    [ -n "$package" ] || { echo "error: this test needs Debian's package lists, on amd64" >&2; exit 2; }
    rm -rf "$work"
    mkdir -p "$work"
    (cd "$work" && apt-get download -qq -o APT::Sandbox::User=root "$package" && dpkg-deb -x ./*.deb root && rm ./*.deb)
    [ -d "$work/root/lib" ] || ln -s usr/lib "$work/root/lib"
    depmod -b "$work/root" "$(ls "$work/root/lib/modules")"
    touch "$work/unpacked"
fi
# What the guest compiles is lost with it.
env -u PYTHONDONTWRITEBYTECODE .venv/bin/python -m compileall -q cli common controller orchestrator scenarios \
    testbed topologies vnfs
release=$(ls "$work/root/lib/modules")

initramfs=$work/initramfs
rm -rf "$initramfs"
mkdir -p "$initramfs"/{bin,modules,host,scratch,root}
cp "$(command -v busybox)" "$initramfs/bin/busybox"
number=10
modprobe -d "$work/root" -S "$release" --show-depends -a virtio_pci 9pnet_virtio 9p overlay |
    awk '$1 == "insmod" && !seen[$2]++ {print $2}' | while read -r module; do
    number=$((number + 1))
    xz -dcf "$module" >"$initramfs/modules/$number.ko"
done

cat >"$initramfs/init" <<INIT
#!/bin/busybox sh
/bin/busybox --install -s /bin
for module in /modules/*; do insmod \$module; done
mount -t 9p -o trans=virtio,version=9p2000.L,ro,cache=loose,msize=512000 host /host
mount -t tmpfs scratch /scratch
mkdir /scratch/upper /scratch/work
mount -t overlay -o lowerdir=/host,upperdir=/scratch/upper,workdir=/scratch/work root /root
cp /guest.sh /bin/busybox /root/
exec switch_root /root /bin/bash /guest.sh
INIT
cat >"$initramfs/guest.sh" <<GUEST
export PATH=/usr/sbin:/usr/bin:/sbin:/bin CI=true RQSAFE_TEST_SLOWNESS=15 LANG=C.UTF-8
export NUMBA_DISABLE_JIT=1 # Compiling would take the emulated processor a quarter of an hour.
mount -t proc proc /proc
mount -t sysfs sys /sys
mount -t cgroup2 cgroup /sys/fs/cgroup
mount -t devtmpfs dev /dev
mkdir -p /dev/pts /dev/shm /lib/modules
mount -t devpts devpts /dev/pts
mount -t tmpfs run /run
mount --bind $(printf %q "$work/root/lib/modules") /lib/modules
modprobe tun # As udev would.
ip link set lo up
cd $(printf %q "$PWD")
.venv/bin/python -P -m pytest -v -p no:cacheprovider --timeout=400 --durations=6 --color=no --tb=short \\
    tests/emulation/on_debian_kernel.py ${*@Q}
echo "guest status: \$?"
/busybox poweroff -f
GUEST
chmod +x "$initramfs/init"
(cd "$initramfs" && find . | busybox cpio -o -H newc 2>/dev/null) >"$work/initramfs.cpio"

# NumPy needs x86-64-v2, which QEMU's default processor lacks and Nehalem has.
timeout --foreground 900 qemu-system-x86_64 -accel tcg -cpu Nehalem -smp 2 -m 3G -nic none -no-reboot \
    -display none -serial stdio -monitor none \
    -kernel "$work"/root/boot/vmlinuz-* -initrd "$work/initramfs.cpio" -append 'console=ttyS0 quiet panic=-1' \
    -virtfs local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap \
    </dev/null | tee "$work/console.log"
grep -q '^guest status: 0' "$work/console.log"
