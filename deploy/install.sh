#!/bin/bash
# Installs, upgrades or removes the pixelbridge service. docs/install.md describes it.
set -euo pipefail
umask 022
PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin

deploy=$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")
readonly deploy
readonly prefix=/opt/pixelbridge
readonly config=/etc/pixelbridge/bridge.toml
readonly state=/var/lib/pixelbridge
readonly launcher=/usr/local/bin/pixelbridge
readonly unit=/etc/systemd/system/pixelbridge.service
readonly udev_rule=/etc/udev/rules.d/99-pixelbridge.rules
readonly sysctl_file=/etc/sysctl.d/60-pixelbridge.conf
readonly avahi_file=/etc/avahi/services/pixelbridge.service
readonly reboot_mark=/run/pixelbridge-needs-reboot

action=install
first_config=
python=python3
boot=ask
draft= # a new environment that is not in use yet

usage() {
    cat <<'END'
Usage: sudo ./install.sh [OPTION]...
Installs pixelbridge as a service, or upgrades it. An existing config is kept.

  --config FILE   start from this config instead of asking questions
  --yes           change the boot files without asking
  --no-boot       leave the boot files alone
  --python PATH   use this Python (3.11 or newer); default: python3
  --uninstall     remove pixelbridge, but keep its config and sequences
  --purge         remove pixelbridge, its config, its sequences and its user
END
}

step() { printf '\n== %s\n' "$*"; }

fail() {
    printf 'error: %s\n' "$*" >&2
    exit 1
}

read_options() {
    while (($#)); do
        case $1 in
        --config=* | --python=*) set -- "${1%%=*}" "${1#*=}" "${@:2}" && continue ;;
        --config | --python)
            [[ -n ${2-} ]] || fail "$1 needs a path after it"
            if [[ $1 == --config ]]; then first_config=$2; else python=$2; fi
            shift
            ;;
        --yes | -y) boot=yes ;;
        --no-boot) boot=no ;;
        --uninstall) action=uninstall ;;
        --purge) action=purge ;;
        --help | -h) usage && exit ;;
        *) fail "unknown option ${1@Q}; see --help" ;;
        esac
        shift
    done
    [[ -z $first_config || -f $first_config ]] || fail "${first_config@Q} is not a file; check the path after --config"
}

# False while an image is being built in a chroot.
systemd_runs() { [[ -d /run/systemd/system ]]; }

check_machine() {
    command -v systemctl >/dev/null || fail "there is no systemd here; install with pip, and have your init system start 'pixelbridge run'"
    [[ -f $deploy/../pyproject.toml ]] || fail "run this from a whole checkout of pixelbridge"
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "$python is not Python 3.11 or newer; use Debian 12 or later, or name another with --python"
}

install_packages() {
    if ! command -v apt-get >/dev/null; then
        echo "No apt-get here: Python's venv module, its headers and a C compiler must be installed already."
        return
    fi
    # spidev and the native path are compiled here.
    local package missing=() wanted=(python3-venv python3-dev gcc libc6-dev procps)
    # The numpy that is built for 32-bit Raspberry Pi OS needs the system's OpenBLAS.
    [[ $(dpkg --print-architecture) != armhf ]] || wanted+=(libopenblas0-pthread)
    for package in "${wanted[@]}"; do
        [[ $(dpkg-query --show --showformat='${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    step "Installing ${missing[*]}"
    apt-get update </dev/null || true # one unreachable source need not matter
    DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends "${missing[@]}" </dev/null ||
        echo "warning: could not install ${missing[*]}; going on, which works only where nothing must be compiled" >&2
}

# Beside the environment in use, so that a failed upgrade leaves the show running.
build() {
    step "Building pixelbridge; on a small board this takes several minutes"
    mkdir -p "$prefix"
    draft=$(mktemp --directory "$prefix/venv-XXXXXX")
    chmod 755 "$draft"
    "$python" -I -u "$deploy/environment.py" "$draft" </dev/null ||
        fail "the build failed, and the service was left as it was; run this again once the cause above is mended"
}

# As the service's user. Warnings are left to the doctor.
accepts_config() {
    local said
    said=$(setpriv --reuid pixelbridge --regid pixelbridge --init-groups "$draft/bin/pixelbridge" check "$config" 2>&1) ||
        { echo "$said" >&2 && false; }
}

# With a random token that may edit it. The link comes at the end, once it works.
write_config() {
    "$draft/bin/pixelbridge" init "$config" --quiet "$@"
    chmod 640 "$config"
}

create_config() {
    # The service saves into this folder. It keeps the token from other users, whatever mode an editor gives the file.
    install --directory --owner root --group pixelbridge --mode 2770 "${config%/*}"
    if [[ -e $config || -L $config ]]; then
        step "Keeping $config"
        [[ -z $first_config ]] || cmp --silent -- "$first_config" "$config" ||
            echo "warning: $first_config differs and was not used; to use it, copy it over $config" >&2
    elif [[ -n $first_config ]]; then
        step "Copying $first_config to $config"
        install --mode 640 -- "$first_config" "$config"
        if ! accepts_config; then
            rm "$config"
            fail "$first_config was refused; mend it, or copy the profile files that it names to ${config%/*}"
        fi
    elif [[ -t 0 ]]; then
        step "A few questions for $config"
        write_config
    else
        step "No terminal for questions, so $config starts with a virtual strip; change it on the page"
        write_config --chip ws2812b --pixels 60 --device virtual
    fi
    accepts_config ||
        fail "this version cannot use $config, so the service was left as it was; mend the file, and run this again"
}

switch_version() {
    ln --symbolic --force --no-dereference "${draft##*/}" "$prefix/next"
    mv --no-target-directory "$prefix/next" "$prefix/current"
    draft=
    mkdir -p "${launcher%/*}"
    ln --symbolic --force --no-dereference "$prefix/current/bin/pixelbridge" "$launcher"
}

remove_old_versions() {
    local folder
    for folder in "$prefix"/venv-*; do
        [[ $folder -ef $prefix/current ]] || rm -rf "$folder"
    done
}

# The timers that earlier releases installed are left as they are.
install_system_files() {
    rm -rf "$prefix/systemd"
    "$launcher" export systemd "$config" --output "$prefix/systemd" >/dev/null
    bash "$prefix/systemd/enable.sh" --no-start
}

offer_boot_changes() {
    [[ $boot != no ]] || return 0
    step "$1"
    local agreed=()
    [[ $boot != yes ]] || agreed=(--yes)
    "$launcher" doctor "$config" --fix-boot "${agreed[@]}" "${@:2}" || true # it has said what is missing
}

start() {
    if ! systemd_runs; then
        step "Installed. systemd is not running here, so pixelbridge starts at the next boot."
        return
    fi
    local started=yes
    systemctl daemon-reload # only now, so that the old version keeps its own way to reload until it ends
    systemctl restart pixelbridge 2>/dev/null || started=no
    step "Checking this machine"
    "$launcher" doctor "$config" || true
    if [[ -e $reboot_mark ]]; then
        step "Installed. Reboot to finish: sudo reboot"
    elif [[ $started == yes ]]; then
        step "Installed and running."
    else
        step "Installed, but it cannot start yet and keeps trying. Its log says:"
        journalctl --unit pixelbridge --identifier pixelbridge --lines 3 --output cat --no-pager || true
    fi
}

show_link() {
    local host=()
    systemd_runs || host=(--host "${HOSTNAME%%.*}.local") # the addresses here are not the image's
    echo "Config: $config; after a change by hand, sudo systemctl reload pixelbridge"
    echo "The page, which sudo pixelbridge link shows again:"
    "$launcher" link "$config" "${host[@]}"
}

uninstall() {
    local file
    [[ ! -e $unit.d/lanes.conf ]] || offer_boot_changes "The lanes' boot settings keep HDMI's console off" --undo
    for file in "${unit%/*}"/pixelbridge-{play,stop}.{timer,service} "$unit"; do
        if [[ -e $file ]]; then
            ! systemd_runs || systemctl stop "${file##*/}"
            systemctl --quiet disable "${file##*/}"
        fi
        rm -f "$file"
        [[ $action != purge ]] || rm -rf "$file.d"
    done
    [[ $(readlink "$launcher") != "$prefix"/* ]] || rm "$launcher"
    rm -rf "$prefix" "$udev_rule" "$sysctl_file" "$avahi_file" "$unit.d/lanes.conf"
    if [[ $action == purge ]]; then
        rm -rf "${config%/*}" "$state"
        ! getent passwd pixelbridge >/dev/null || userdel pixelbridge
        ! getent group pixelbridge >/dev/null || groupdel pixelbridge
        echo "Removed pixelbridge, its config, its sequences and its user. SPI's boot settings stay."
    else
        echo "Removed pixelbridge. ${config%/*}, $state and its user stay until --purge; SPI's boot settings stay."
    fi
    ! systemd_runs || systemctl daemon-reload
}

main() {
    read_options "$@"
    ((EUID == 0)) || fail "this needs root; run it with sudo"
    exec 9>/run/pixelbridge-install.lock
    flock --nonblock 9 || fail "another install is under way; wait for it to end"
    if [[ $action != install ]]; then
        uninstall
        return
    fi
    trap '[[ -z $draft ]] || rm -rf "$draft"' EXIT
    check_machine
    install_packages
    build
    systemd-sysusers - <"$deploy/pixelbridge.sysusers" 2>&1
    create_config
    switch_version
    install_system_files
    offer_boot_changes "Boot settings"
    start
    show_link
    remove_old_versions
}

main "$@"
