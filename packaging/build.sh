#!/usr/bin/env bash
# Builds the Debian package, and prints its path.
set -euo pipefail
umask 022

usage="usage: $0 [--from DIR] [--out DIR]
  --from  a folder with lcc and liblcc built (default: make a release build)
  --out   where to put the package (default: target/debian)
DEBFULLNAME and DEBEMAIL name its maintainer."

fail() {
    echo "$2" >&2
    exit "$1"
}

project=$(cd "$(dirname "$0")/.." && pwd)
target=${CARGO_TARGET_DIR:-$project/target}
from=
out=$target/debian
while (($#)); do
    case $1 in
    --from=* | --out=*) set -- "${1%%=*}" "${1#*=}" "${@:2}" && continue ;;
    --from) from=${2-} ;;
    --out) out=${2-} ;;
    -h | --help) echo "$usage" && exit ;;
    *) fail 2 "$usage" ;;
    esac
    [[ ${2-} ]] || fail 2 "$usage"
    shift 2
done
command -v dpkg-shlibdeps >/dev/null || fail 1 "error: install dpkg-dev first"
if [[ ! $from ]]; then
    cargo build --release --locked --manifest-path "$project/Cargo.toml" --target-dir "$target"
    from=$target/release
fi
[[ -x $from/lcc ]] || fail 1 "error: lcc is not in $from; build it with 'cargo build'"

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/debian/lcc
here=$project/packaging
version=$("$from/lcc" --version | cut -d' ' -f2)
architecture=$(dpkg --print-architecture)
lib=lib/$(dpkg-architecture --query DEB_HOST_MULTIARCH)
maintainer="${DEBFULLNAME:-The lcc developers} <${DEBEMAIL:-lcc@packages.invalid}>"
: "${SOURCE_DATE_EPOCH:=$(date -r "$from/lcc" +%s)}"
export SOURCE_DATE_EPOCH

# Writes standard input to a file of the package.
put() {
    install -D -m "${2:-644}" /dev/stdin "$root/$1"
}

add_programs() {
    put usr/bin/lcc 755 <"$from/lcc"
    DESTDIR=$root "$project/capi/install.sh" --prefix /usr --from "$from" >/dev/null
    put "usr/$lib/liblcc.so.1" <"$root/usr/lib/liblcc.so.1"
    ln -s liblcc.so.1 "$root/usr/$lib/liblcc.so"
    sed "/^libdir=/s|/lib$|/$lib|" "$root/usr/lib/pkgconfig/lcc.pc" | put "usr/$lib/pkgconfig/lcc.pc"
    rm -r "$root"/usr/lib/{liblcc.*,pkgconfig}
    strip --strip-unneeded --remove-section=.comment "$root"/usr/{bin/lcc,"$lib"/liblcc.so.1}
    "$from/lcc" completions bash | put usr/share/bash-completion/completions/lcc
    "$from/lcc" completions zsh | put usr/share/zsh/vendor-completions/_lcc
    "$from/lcc" completions fish | put usr/share/fish/vendor_completions.d/lcc.fish
}

add_services() {
    install -D -m 644 -t "$root/lib/systemd/system" "$here"/systemd/*
    put etc/lcc/lcc.toml <"$here/etc/lcc.toml"
    put etc/lcc/secrets.env 600 <"$here/etc/secrets.env"
    put etc/default/lcc <"$here/etc/default"
    install -d -m 700 "$root/etc/lcc/notify"
}

copyright() {
    echo "lcc is under the MIT licence below or, at your option, the Apache License 2.0,"
    echo "which is in /usr/share/common-licenses/Apache-2.0."
    echo
    cat "$project/LICENSE-MIT"
    echo
    echo "These crates are linked into it, each under its own licence:"
    echo
    cargo tree --locked --manifest-path "$project/Cargo.toml" --edges normal,no-proc-macro \
        --prefix none --format '{p}: {l}' | sed -e '/^lcc[ -]/d' -e '/^$/d' -e 's/ (\*)$//' | sort -u
}

add_documents() {
    local doc=usr/share/doc/lcc
    "$from/lcc" manpages "$root/usr/share/man/man1" >/dev/null
    install -D -m 644 -t "$root/$doc" "$project"/docs/*
    printf 'lcc (%s) unstable; urgency=medium\n\n  * Version %s.\n\n -- %s  %s\n' "$version" \
        "$version" "$maintainer" "$(date -R -d "@$SOURCE_DATE_EPOCH")" | put $doc/changelog
    gzip -9n "$root"/usr/share/man/man1/* "$root/$doc"/{*.md,changelog}
    copyright | put $doc/copyright
    put usr/share/lintian/overrides/lcc <"$here/debian/lintian-overrides"
}

add_control() {
    local control libraries size
    size=$(du -sk --apparent-size "$root" | cut -f1)
    install -D -m 755 -t "$root/DEBIAN" "$here"/debian/{postinst,prerm,postrm}
    put DEBIAN/shlibs <<<"liblcc 1 lcc (>= $version)"
    put DEBIAN/triggers <<<"activate-noawait ldconfig"
    # dpkg-shlibdeps expects to run in a source package.
    touch "$work/debian/control"
    libraries=$(cd "$work" && dpkg-shlibdeps -O debian/lcc/usr/{bin/lcc,"$lib"/liblcc.so.1})
    control=$(<"$here/debian/control")
    control=${control/@VERSION@/"$version"}
    control=${control/@ARCHITECTURE@/"$architecture"}
    control=${control/@MAINTAINER@/"$maintainer"}
    control=${control/@SIZE@/"$size"}
    put DEBIAN/control <<<"${control/@LIBRARIES@/"${libraries#shlibs:Depends=}"}"
    find "$root/etc" -type f -printf '/etc/%P\n' | sort | put DEBIAN/conffiles
    (cd "$root" && find lib usr -type f | sort | xargs -d '\n' md5sum) | put DEBIAN/md5sums
}

add_programs
add_services
add_documents
add_control
mkdir -p "$out"
package=$out/lcc_${version}_$architecture.deb
dpkg-deb --root-owner-group -Zgzip -z4 --build "$root" "$package" >/dev/null
echo "$package"
