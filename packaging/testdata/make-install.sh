#!/usr/bin/env bash
. ./common.sh

# A packager stages it, and gets a unit that names the final place.
make -C clone install 'DESTDIR=/tmp/a stage' PREFIX=/opt/fp
grep -x 'ExecStart=/opt/fp/bin/fingerpost serve .*' '/tmp/a stage/opt/fp/lib/systemd/system/fingerpost.service'
[[ ! -e /opt/fp ]]
make -C clone uninstall 'DESTDIR=/tmp/a stage' PREFIX=/opt/fp
[[ -z $(find '/tmp/a stage' -type f) ]]

# As under sudo, there is no Go toolchain on the path.
make -C clone install
rm -r clone
PATH=/usr/local/bin:$PATH
fingerpost check -c /usr/local/share/doc/fingerpost/examples/fingerpost.yaml
demo
touch passed
