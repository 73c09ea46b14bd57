#!/bin/bash
# Puts the files beside this script in their places, and starts pixelbridge. Run it with sudo.
# With --no-start, a running service is left alone, and the next boot starts it.
set -euo pipefail
umask 022
PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin

program=/opt/pixelbridge/current/bin/pixelbridge
# The config that the unit runs, and the file to copy there if there is none yet.
config=/etc/pixelbridge/bridge.toml
first_config=/etc/pixelbridge/bridge.toml

fail() {
    printf 'error: %s\n' "$*" >&2
    exit 1
}

# False while an image is being built in a chroot.
systemd_runs() { [[ -d /run/systemd/system ]]; }

# One that this folder lacks is not wanted.
place() {
    if [[ -e $1 ]]; then install -D --mode 644 "$1" "$2"; else rm -f "$2"; fi
}

service_may() { setpriv --reuid pixelbridge --regid pixelbridge --init-groups test "$@"; }

# The page saves into the config's folder. Its token stays hidden from other users.
hand_over_config() {
    if [[ ! -e $config ]]; then
        [[ -e $first_config ]] || fail "there is no $first_config; write one with pixelbridge init, and export again"
        install --directory --mode 750 "${config%/*}"
        install --mode 640 "$first_config" "$config"
        echo "Copied $first_config to $config, which is the one that counts from now on."
    elif ! cmp --silent "$first_config" "$config"; then
        fail "$config exists, and differs from $first_config; copy that over it, or export again with $config"
    fi
    service_may -w "${config%/*}" || { chgrp pixelbridge "${config%/*}" && chmod g+rwxs "${config%/*}"; }
    [[ -L $config ]] || service_may -r "$config" || { chgrp pixelbridge "$config" && chmod g+r "$config"; }
}

raise_buffer_limit() {
    local now wanted
    now=$(cat /proc/sys/net/core/rmem_max 2>/dev/null || echo 0)
    wanted=$(sed -n 's/^net.core.rmem_max = //p' 60-pixelbridge.conf)
    ((now <= wanted)) || return 0 # someone chose more
    place 60-pixelbridge.conf /etc/sysctl.d/60-pixelbridge.conf
    if systemd_runs && ((now < wanted)); then
        sysctl --quiet --load 60-pixelbridge.conf || echo "The socket buffer limit counts from the next boot."
    fi
}

start() {
    systemctl daemon-reload
    if systemctl restart pixelbridge 2>/dev/null; then
        echo "pixelbridge is running. For its page: sudo $program link ${config@Q}"
    else
        journalctl --unit pixelbridge --lines 8 --output cat --no-pager >&2 || true
        fail "pixelbridge cannot start yet, and keeps trying; see its log above, or sudo $program doctor ${config@Q}"
    fi
}

[[ $* == "" || $* == --no-start ]] || fail "the only option is --no-start"
((EUID == 0)) || fail "this needs root; run it with sudo"
cd "$(dirname "${BASH_SOURCE[0]}")"

systemd-sysusers - <pixelbridge.sysusers 2>/dev/null || fail "systemd-sysusers could not add the user pixelbridge"
hand_over_config
place pixelbridge.service /etc/systemd/system/pixelbridge.service
place pixelbridge.service.d/lanes.conf /etc/systemd/system/pixelbridge.service.d/lanes.conf
place 99-pixelbridge.rules /etc/udev/rules.d/99-pixelbridge.rules
place avahi/pixelbridge.service /etc/avahi/services/pixelbridge.service
raise_buffer_limit
systemctl --quiet --no-reload enable pixelbridge
systemd_runs || exit 0
{ udevadm control --reload && udevadm trigger --settle --subsystem-match=spidev; } 2>/dev/null ||
    echo "The rule for the SPI devices counts from the next boot."
[[ $* == --no-start ]] || start
