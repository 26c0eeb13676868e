#!/usr/bin/env bash
. ./common.sh
cd clone

# A packager stages it, and gets a unit that names the final place.
DESTDIR='/tmp/a stage' PREFIX=/opt/fp shown '^make install'
grep -x 'ExecStart=/opt/fp/bin/fingerpost serve .*' '/tmp/a stage/opt/fp/lib/systemd/system/fingerpost.service'
[[ ! -e /opt/fp ]]
DESTDIR='/tmp/a stage' PREFIX=/opt/fp shown '^make uninstall'
[[ -z $(find '/tmp/a stage' -type f) ]]

shown '^sudo '
cd ..
rm -r clone
resolves 5353
logrotate --debug /etc/logrotate.d/fingerpost
systemctl stop fingerpost
demo fingerpost
touch passed
