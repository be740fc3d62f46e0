#!/usr/bin/env bash
# Installs a package on this machine, uses it outside the checkout, and purges it.
set -euo pipefail

if (($# != 1)); then
    echo "usage: $0 PACKAGE" >&2
    exit 2
fi
((EUID == 0)) || exec sudo "$0" "$@"
if [[ -e /usr/bin/lcc || -e /etc/lcc || -e /var/lib/lcc ]]; then
    echo "error: this machine has an lcc, which the check would remove" >&2
    exit 1
fi

package=$(realpath "$1")
example=$(realpath "$(dirname "$0")/../examples/fulltext/fulltext.c")
work=$(mktemp -d)
started=()
export PATH=/usr/sbin:/usr/bin:/sbin:/bin

clean_up() {
    ((${#started[@]} == 0)) || kill "${started[@]}" || true
    wait
    rm -rf "$work" /var/lib/lcc
    dpkg --purge lcc
}

# Starts a command, and sets `url` from its ready line.
start() {
    local log=$work/${#started[@]}.out
    "$@" >"$log" &
    started+=($!)
    until url=$(grep -soP '^ready.* http=\K\S+' "$log"); do
        kill -0 $!
        sleep 0.1
    done
}

trap clean_up EXIT
cd "$work"
lintian --fail-on error,warning --allow-root "$package"
dpkg --install "$package"

for unit in lcc.service lcc-notify@site.service; do
    complaints=$(systemd-analyze verify --man=no $unit 2>&1 | grep lcc || true)
    [[ ! $complaints ]] || { echo "$complaints" >&2 && exit 1; }
    systemd-analyze security --offline=true --threshold=20 $unit | tail -n 1
done

# The demo, and a C program that reads its cache.
start lcc demo --keep
read -ra flags < <(pkg-config --cflags --libs lcc sqlite3)
gcc "$example" -o fulltext "${flags[@]}"
./fulltext pages.db update "$url"
./fulltext pages.db search tide | grep http

# The unit's own command, as its user, on free ports.
read -ra serve < <(sed -n 's/^ExecStart=\(.*\) .OPTIONS$/\1/p' /lib/systemd/system/lcc.service)
as_lcc=(setpriv --reuid lcc --regid lcc --clear-groups --no-new-privs)
start "${as_lcc[@]}" "${serve[@]}" --http 127.0.0.1:0 --uns 127.0.0.1:0
token=$("${as_lcc[@]}" lcc token add check --data /var/lib/lcc)
LCC_TOKEN=$token lcc status --server "$url"

dpkg --remove lcc
[[ ! -e /usr/bin/lcc && -s /var/lib/lcc/catalog.sqlite ]]
echo "The package works."
