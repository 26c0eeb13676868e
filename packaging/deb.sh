#!/bin/sh
# Usage: deb.sh BINARY NATIVE ARCHITECTURE DIRECTORY
# Builds the .deb of a Linux binary in DIRECTORY. VERSION and MAINTAINER come from the environment.
set -eu
binary=$1 native=$2 architecture=$3 out=$4
packaging=$(dirname "$0")
umask 022

SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git -C "$packaging" log -1 --format=%ct 2>/dev/null || date +%s)}
export SOURCE_DATE_EPOCH

# To dpkg, 1.0.0~rc1 is before 1.0.0 and 1.0.0+3.gabc is after it. Untagged builds sort by their commit's time.
version=$(echo "${VERSION:-0.0.0+$SOURCE_DATE_EPOCH}" |
	sed -E 's/^v//; s/-([0-9]+)-g/+\1.g/; s/-dirty$/+dirty/; s/-/~/g')

root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT
chmod 755 "$root"
"$packaging/stage.sh" "$binary" "$native" "$root" /usr
mv "$root/usr/share/zsh/site-functions" "$root/usr/share/zsh/vendor-completions"

examples=$root/usr/share/doc/fingerpost/examples
mkdir -p "$root/etc/fingerpost" "$root/etc/logrotate.d" "$root/DEBIAN"
cp "$examples/fingerpost.yaml" "$examples"/*.json "$examples/ucdn.example.com.zone" "$root/etc/fingerpost"
install -m 600 "$examples/environment" "$root/etc/fingerpost"
cp "$examples/logrotate" "$root/etc/logrotate.d/fingerpost"

install -m 755 "$packaging"/debian/* "$root/DEBIAN"
(cd "$root" && find etc -type f | sort | sed 's|^|/|') >"$root/DEBIAN/conffiles"
cat >"$root/DEBIAN/control" <<END
Package: fingerpost
Version: $version
Architecture: $architecture
Maintainer: ${MAINTAINER:-Fingerpost maintainers <maintainers@fingerpost.invalid>}
Installed-Size: $(du -sk "$root" | cut -f 1)
Depends: passwd
Recommends: ca-certificates, logrotate
Section: net
Priority: optional
Description: CDNI request router and cache node
 Fingerpost hands viewers from one CDN to others by the IETF's CDNI standards.
 As a router it is an authoritative DNS server and an HTTP redirector; as a
 cache node it serves content as the upstream CDN's metadata says.
END
dpkg-deb --root-owner-group -Zgzip --build "$root" "$out"
