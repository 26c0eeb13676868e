#!/bin/sh
# Usage: stage.sh BINARY NATIVE DESTDIR PREFIX
# Lays out what "make install" and the .deb share. NATIVE is a build that runs here, to print the completions.
set -eu
binary=$1 native=$2 prefix=$4 root=$3$4
checkout=$(dirname "$0")/..
doc=$root/share/doc/fingerpost
umask 022

mkdir -p "$root/bin" "$doc/examples" "$doc/images" "$root/share/bash-completion/completions" \
	"$root/share/zsh/site-functions" "$root/share/fish/vendor_completions.d"

# The binary is put in place by a rename, so that an upgrade never starts a half-written file.
install -m 755 "$binary" "$root/bin/.fingerpost.new"
mv -f "$root/bin/.fingerpost.new" "$root/bin/fingerpost"

"$native" completion bash >"$root/share/bash-completion/completions/fingerpost"
"$native" completion zsh >"$root/share/zsh/site-functions/_fingerpost"
"$native" completion fish >"$root/share/fish/vendor_completions.d/fingerpost.fish"

install -m 644 "$checkout"/docs/*.md "$doc"
install -m 644 "$checkout"/docs/images/* "$doc/images"
install -m 644 "$checkout"/packaging/etc/* "$checkout/packaging/logrotate" \
	"$checkout/packaging/prometheus/alerts.yaml" "$checkout/examples/hosts.json" \
	"$checkout/examples/ucdn.example.com.zone" "$doc/examples"

mkdir -p "$root/lib/systemd/system"
sed "s|/usr/|$prefix/|" "$checkout/packaging/fingerpost.service" >"$root/lib/systemd/system/fingerpost.service"
