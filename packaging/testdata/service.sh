#!/usr/bin/env bash
. ./common.sh
declare -r config=/etc/fingerpost/fingerpost.yaml access=/var/log/fingerpost/access.log

property() { systemctl show --value --property="$1" fingerpost; }
api() { curl --silent --fail --header 'Authorization: Bearer s3cret' "http://127.0.0.1:8053$1"; }
redirects() { [[ $(curl --silent --output /dev/null --write-out '%{http_code}' --header 'Host: video.ucdn.example.com' "http://127.0.0.1$1") == 302 ]]; }
logs() { redirects "$1" && grep --quiet "$1" "$access"; }

# The sample configuration serves as it is.
(cd old && shown 'dpkg --install')
fails systemctl is-active fingerpost
shown 'systemctl enable'
curl --fail http://127.0.0.1:8053/healthz
resolves 5353
[[ $(journalctl --unit=fingerpost) != *level=[EW]* ]]
systemd-analyze verify fingerpost.service
systemd-analyze security --threshold=20 fingerpost.service >/dev/null

# It also serves on the privileged ports, with its commented-out lines turned on.
sed -i -E 's/:5353/:53/; s/:8080/:80/; s/# (log|disk|token):/\1:/' "$config"
echo ADMIN_TOKEN=s3cret >>/etc/fingerpost/environment
systemctl restart fingerpost
declare -i first
first=$(property MainPID)
[[ $(stat --format=%U "/proc/$first") == fingerpost ]]
eventually logs /before-rotation
[[ $(api /metrics) == *process_start_time_seconds* ]]
ADMIN_TOKEN=s3cret fingerpost purge -c "$config" --pattern '*'
[[ -n $(ls /var/lib/fingerpost/triggers) ]]

sed -i 's/cache.dcdn/other.dcdn/' "$config"
shown 'systemctl reload'
advertises() { [[ $(api /v1/advertisement) == *$1* ]]; }
eventually advertises other.dcdn

# A bad configuration fails the reload, and holds up neither the service nor the rotation of its logs.
echo 'nonsense: 1' >>"$config"
fails shown 'systemctl reload'
logrotate --force /etc/logrotate.d/fingerpost
eventually logs /after-rotation
grep --quiet /before-rotation "$access.1"
sed -i /nonsense/d "$config"
(($(property MainPID) == first))

# An upgrade under load loses nothing, and keeps the edited configuration.
(
	set +x
	until [[ -e /tmp/upgraded ]]; do
		redirects /load
		resolves 53
	done
) &
(cd new && shown 'dpkg --install')
(($(property MainPID) != first))
eventually test ! -e "/proc/$first"
touch /tmp/upgraded
wait $!
[[ $(api /metrics) == *'version="v1.0.0"'* ]]
[[ $(property ActiveState) == active && $(property NRestarts) == 0 ]]
dpkg --compare-versions "$(dpkg-deb --field old/dist/*.deb Version)" lt "$(dpkg-deb --field new/dist/*.deb Version)"

# A cache on another disk needs ReadWritePaths in the unit. SIGUSR2 applies a change of its size.
install --directory --owner=fingerpost /srv/cache
sed -i 's|/var/cache/fingerpost|/srv/cache|' "$config"
SYSTEMD_EDITOR='cp /mnt/override.conf' shown 'systemctl edit' script --quiet --return /dev/null --command
shown 'systemctl restart'
[[ -e /srv/cache/lock ]]
first=$(property MainPID)
sed -i 's/size: 10GiB/size: 1GiB/' "$config"
shown 'systemctl kill'
eventually test ! -e "/proc/$first"
[[ $(api /metrics) == *'fingerpost_cache_limit_bytes{tier="disk"} 1.073741824e+09'* ]]

# systemd follows the successor: it reloads it, restarts it if it dies, and stops it cleanly.
systemctl reload fingerpost
kill -KILL "$(property MainPID)"
restarted() { [[ $(property NRestarts) == 1 && $(property ActiveState) == active ]]; }
eventually restarted
systemctl stop fingerpost
[[ $(property Result) == success && $(property ExecMainStatus) == 0 ]]

systemctl start fingerpost
dpkg --purge fingerpost
fails api /healthz
[[ ! -L /etc/systemd/system/multi-user.target.wants/fingerpost.service ]]
touch passed
