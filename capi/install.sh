#!/usr/bin/env bash
# Installs lcc.h, liblcc and lcc.pc.
set -euo pipefail

usage="usage: $0 [--prefix DIR] [--from DIR]
  --prefix  where to install (default: /usr/local); DESTDIR is put in front of it
  --from    where the libraries were built (default: target/release)"

fail() {
    echo "$2" >&2
    exit "$1"
}

capi=$(cd "$(dirname "$0")" && pwd)
prefix=/usr/local
from=${CARGO_TARGET_DIR:-$capi/../target}/release
while (($#)); do
    case $1 in
    --prefix=* | --from=*) set -- "${1%%=*}" "${1#*=}" "${@:2}" && continue ;;
    --prefix) prefix=${2-} ;;
    --from) from=${2-} ;;
    -h | --help) echo "$usage" && exit ;;
    *) fail 2 "$usage" ;;
    esac
    [[ ${2-} ]] || fail 2 "$usage"
    shift 2
done
[[ $prefix == /* ]] || prefix=$PWD/$prefix

shared=liblcc.so
[[ $(uname) != Darwin ]] || shared=liblcc.dylib
[[ -f $from/$shared && -f $from/liblcc.a ]] ||
    fail 1 "error: liblcc is not in $from; run 'cargo build --release' first"

root=${DESTDIR-}$prefix
install -d "$root/include" "$root/lib/pkgconfig"
install -m 644 "$capi/include/lcc.h" "$root/include"
install -m 644 "$from/liblcc.a" "$root/lib"
if [[ $shared == *.so ]]; then
    install -m 755 "$from/$shared" "$root/lib/$shared.1"
    ln -sf "$shared.1" "$root/lib/$shared"
else
    install -m 755 "$from/$shared" "$root/lib"
fi
version=$(sed -n 's/^version = "\(.*\)"$/\1/p' "$capi/../Cargo.toml")
{
    echo "prefix=${prefix// /\\ }"
    sed "s/@VERSION@/$version/" "$capi/lcc.pc.in"
} >"$root/lib/pkgconfig/lcc.pc"
chmod 644 "$root/lib/pkgconfig/lcc.pc"
echo "Installed lcc.h, liblcc and lcc.pc under $root."
