#!/bin/bash
# Installs or upgrades m3-deviator as a service. Configuration, certificates and state are never replaced.
set -euo pipefail
umask 022

usage() {
    cat <<'END'
Usage: install.sh [--package WHEEL_OR_FOLDER] [--extras LIST] [--python PROGRAM] [--root FOLDER]

  --package  what to install; by default the checkout that holds this script
  --extras   by default canopen,ethercat,postgres; "" for none
  --python   Python 3.11 or later, by default /usr/bin/python3; not one in a home folder
  --root     install below this folder, and leave the running system alone
END
}

fail() {
    echo "install.sh: $1" >&2
    exit "${2:-1}"
}

deploy=$(dirname "$(realpath "$0")")
checkout=$(dirname "$deploy")
package=$checkout
extras=canopen,ethercat,postgres
python=/usr/bin/python3
root=

while (($#)); do
    case $1 in
        -h | --help) usage && exit ;;
        --package | --extras | --python | --root) (($# > 1)) || fail "$1 needs a value." 2 ;;
        *) fail "unknown option $1; see --help." 2 ;;
    esac
    case $1 in
        --package) package=$(realpath -e -- "$2") || fail "there is no package $2." 2 ;;
        --extras) extras=$2 ;;
        --python) python=$2 ;;
        --root) root=$(realpath -m -- "$2") || fail "--root needs a folder." 2 ;;
    esac
    shift 2
done
root=${root%/}

program_dir=$root/opt/m3-deviator
config_dir=$root/etc/m3-deviator
config=$config_dir/m3.toml
state_dir=$root/var/lib/m3-deviator
rules=$root/etc/udev/rules.d/99-m3-deviator.rules

check_system() {
    [[ -n $root || $EUID == 0 ]] || fail "run this as root, or try it out with --root FOLDER." 2
    command -v systemd-sysusers >/dev/null || fail "this system has no systemd." 2
    "$python" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
        fail "$python is not Python 3.11 or later with venv. Install python3-venv, or give --python." 2
}

# A new environment beside the one in use, so that a failed upgrade changes nothing.
build_release() {
    release=$(mktemp -d "$program_dir/release-$(date -u +%Y%m%d)-XXXX")
    trap 'rm -rf "$release"' EXIT
    chmod 755 "$release"
    "$python" -m venv "$release"
    "$release/bin/pip" install --quiet --disable-pip-version-check \
        --constraint "$checkout/constraints.txt" "$package${extras:+[$extras]}" ||
        fail "pip could not install $package. Nothing was changed."
    version=$("$release/bin/m3" --version) || fail "the new release does not start. Nothing was changed."
    if [[ -e $config ]]; then
        "$release/bin/m3" config check "$config" >/dev/null ||
            fail "$version refuses $config. Mend the file and run this again. Nothing was changed."
    fi
}

install_system_files() {
    install -D -m 644 "$deploy/sysusers.conf" "$root/etc/sysusers.d/m3-deviator.conf"
    systemd-sysusers ${root:+"--root=$root"} m3-deviator.conf
    install -D -m 644 -t "$root/etc/systemd/system" "$deploy"/*.service
    [[ -e $rules ]] || install -D -m 644 "$deploy/99-m3-deviator.rules" "$rules"
}

prepare_folders() {
    mkdir -p "$config_dir" "$state_dir"
    chmod 750 "$config_dir" "$state_dir"
    if [[ ! -e $config ]]; then
        "$release/bin/m3" config example >"$release/m3.toml"
        mv -T "$release/m3.toml" "$config"
    fi
    if ((EUID == 0)); then
        # Also mends what a command run as root has left there.
        chown -R --no-dereference "$(service_owner)" "$config_dir" "$state_dir"
    fi
}

service_owner() {
    if [[ -n $root ]]; then cat "$root/etc/passwd"; else getent passwd m3; fi |
        awk -F: '$1 == "m3" { print $3 ":" $4 }'
}

switch_release() {
    local previous old
    previous=$(readlink "$program_dir/current" || true)
    ln -sfn "$(basename "$release")" "$program_dir/next"
    trap - EXIT
    mv -T "$program_dir/next" "$program_dir/current"
    [[ -z $previous ]] || ln -sfn "$previous" "$program_dir/previous"
    for old in "$program_dir"/release-*; do
        [[ $old == "$release" || $old == "$program_dir/$previous" ]] || rm -rf "$old"
    done
    mkdir -p "$root/usr/local/bin"
    ln -sfn ../../../opt/m3-deviator/current/bin/m3 "$root/usr/local/bin/m3"
}

tell_running_system() {
    [[ -z $root && -d /run/systemd/system ]] || return 0
    systemctl daemon-reload
    udevadm control --reload
    udevadm trigger --subsystem-match=tty
    systemctl try-restart m3-deviator.service m3-archive.service
}

check_system
mkdir -p "$program_dir"
exec 9<"$program_dir"
flock --nonblock 9 || fail "another installation is under way."
[[ -e $config ]] && first_time=false || first_time=true

build_release
install_system_files
prepare_folders
switch_release
tell_running_system

echo "Installed $version in $program_dir/current."
if $first_time; then
    cat <<END
Next, as docs/install.md describes:
  1. Name the serial or CAN adapters, if any, in $rules
  2. Edit $config
  3. m3 doctor --config $config
  4. systemctl enable --now m3-deviator
END
else
    echo "Configuration, certificates and state were kept."
fi
