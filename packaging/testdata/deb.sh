#!/usr/bin/env bash
. ./common.sh

dpkg --install clone/dist/*.deb
rm -r clone
[[ $(ldd /usr/bin/fingerpost 2>&1) == *'not a dynamic executable'* ]]
[[ $(stat --format='%a %U' /etc/fingerpost/environment) == '600 root' ]]
[[ -z $(setpriv --reuid=fingerpost --regid=fingerpost --clear-groups fingerpost check -c /etc/fingerpost/fingerpost.yaml 2>&1 >/dev/null) ]]
logrotate --debug /etc/logrotate.d/fingerpost
bash -c '. /usr/share/bash-completion/completions/fingerpost && complete -p fingerpost'
[[ $(fingerpost __complete purge --inv) == --invalidate* ]]
demo fingerpost

shown 'dpkg --remove'
[[ ! -e /usr/bin/fingerpost && -e /etc/fingerpost/fingerpost.yaml ]]
mkdir -p /var/{lib,cache}/fingerpost/keep
shown 'dpkg --purge'
[[ ! -e /etc/fingerpost && ! -e /var/cache/fingerpost && -e /var/lib/fingerpost/keep ]]
touch passed
