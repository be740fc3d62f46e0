#!/usr/bin/env bash
# Runs a command in namespaces of its own, where loopback is the only network and /etc/hosts the
# only source of names.
set -euo pipefail

if [[ $1 != --inside ]]; then
    exec unshare --map-root-user --net --mount bash "$0" --inside "$@"
fi
shift

ip link set lo up
# A resolver behind a Unix socket would look names up from outside the namespace.
names=$(mktemp)
echo 'hosts: files' >"$names"
mount --bind "$names" /etc/nsswitch.conf
rm "$names"
[[ ! -d /var/run/nscd ]] || mount -t tmpfs none /var/run/nscd
exec env --ignore-environment PATH="$PATH" OFFLINE=1 "$@"
