#!/bin/bash
# Boots this machine's own systemd in a root that lives in memory. scratch_root.py runs the two stages.
set -euo pipefail
stage=$1 root=$2/root

# In a mount namespace of its own. Writes to /usr and /etc land in memory, not on the machine.
build() {
    local folder node
    mount -t tmpfs -o mode=755 scratch "$1"
    mkdir -p "$root"/{dev,proc,sys,run,tmp,opt,root,home,old,var/{log,tmp,lib}}
    chmod 1777 "$root"/{tmp,var/tmp}
    for folder in usr etc var/lib/dpkg; do
        mkdir -p "$1"/{upper,work}/"$folder" "$root/$folder"
        mount -t overlay -o "lowerdir=/$folder,upperdir=$1/upper/$folder,workdir=$1/work/$folder" scratch "$root/$folder"
    done
    for folder in bin sbin lib lib64; do ln -s "usr/$folder" "$root/$folder"; done
    mount -t tmpfs -o mode=755 scratch "$root/dev"
    for node in null zero full random urandom tty; do cp -a "/dev/$node" "$root/dev/"; done
    ln -s /proc/self/fd "$root/dev/fd"
    ln -s null "$root/dev/console"
    # Nothing of the machine's own may start: only the journal, and what a test installs.
    for folder in etc/systemd/system usr/local usr/lib/systemd/system-generators; do
        mount -t tmpfs -o mode=755 scratch "$root/$folder"
    done
    rm -rf "$root"/usr/lib/systemd/system/*.{wants,requires} "$root"/etc/{fstab,pip.conf,xdg/pip}
    mkdir "$root/etc/systemd/system/sysinit.target.wants"
    ln -s /usr/lib/systemd/system/systemd-journald.service "$root/etc/systemd/system/sysinit.target.wants/"
    ln -s /dev/null "$root/etc/systemd/system/modprobe@.service"
    echo 0123456789abcdef0123456789abcdef >"$root/etc/machine-id"
    mount -t tmpfs -o mode=755 scratch "$root/sys"
    cp -a "$1.files/." "$root/"
    # A user namespace takes away all power over the kernel. The parent fills in its maps, then says go.
    exec unshare --user sh -c 'echo ready && read -r _ && exec "$@"' - \
        setpriv --pdeathsig KILL unshare --mount --pid --net --uts --ipc --fork --kill-child bash "$0" boot "$1"
}

boot() {
    local group
    mount --rbind "$root" "$root"
    mount -t proc proc "$root/proc"
    cd "$root"
    pivot_root . old
    umount --lazy /old
    hash -r
    mount --bind -o ro /proc/sys /proc/sys
    echo 212992 >/var/rmem_max
    mount --bind /var/rmem_max /proc/sys/net/core/rmem_max
    # Made-up control groups, so that the machine's own stay untouched. systemd takes them for version 1.
    echo 1:name=systemd:/ >/var/cgroup
    mount --bind /var/cgroup /proc/1/cgroup
    mkdir -p /sys/fs/cgroup
    mount -t tmpfs -o mode=755 scratch /sys/fs/cgroup
    mkdir /sys/fs/cgroup/systemd
    mount -t tmpfs -o mode=755 scratch /sys/fs/cgroup/systemd
    for group in . init.scope system.slice system.slice/{pixelbridge{,-play,-stop},systemd-journald}.service; do
        mkdir -p "/sys/fs/cgroup/systemd/$group"
        ln -s /dev/null "/sys/fs/cgroup/systemd/$group/cgroup.procs"
    done
    ip link add eth0 type veth peer name peer0
    ip address add 10.77.0.1/24 dev eth0
    ip link set peer0 up
    ip link set eth0 up
    ip route add 224.0.0.0/4 dev eth0
    exec env -i container=scratch /usr/lib/systemd/systemd --unit=multi-user.target --log-target=journal
}

case $stage in
build) build "$2" ;;
boot) boot ;;
esac
