#!/usr/bin/env bash
# Unpacks the oldest and the newest postgresql-doc-15 that apt knows into target/update.
set -euo pipefail
folder=$(dirname "$0")/../target/update
rm -rf "$folder"
mkdir -p "$folder"
cd "$folder"
versions=$(apt-cache madison postgresql-doc-15 | awk '{print $3}' | sort -uV)
if (($(wc -l <<<"$versions") < 2)); then
    echo "apt knows fewer than two releases of postgresql-doc-15; it takes Debian 12" >&2
    exit 1
fi
for release in "old $(head -n 1 <<<"$versions")" "new $(tail -n 1 <<<"$versions")"; do
    apt-get download -qq "postgresql-doc-15=${release#* }"
    dpkg-deb --extract ./*.deb package
    mv package/usr/share/doc/postgresql-doc-15/html "${release% *}"
    rm -r package ./*.deb
    echo "$release"
done
