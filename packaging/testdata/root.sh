#!/usr/bin/env bash
# Usage: root.sh CHECKOUT SCRIPT [CGROUP]
# Runs SCRIPT in a copy-on-write view of this machine, with the working directory at /mnt and no checkout.
# With CGROUP, that view boots systemd first. The caller provides new namespaces.
set -euo pipefail
declare -r checkout=$1 script=$2 cgroup=${3:-} root=$PWD/layers/root
((BASHPID == 1)) || { echo "root.sh must be the first process of its namespaces" >&2; exit 1; }

mkdir layers
mount -t tmpfs tmpfs layers
mkdir layers/{upper,work,root}
mount -t overlay overlay -o lowerdir=/,upperdir=layers/upper,workdir=layers/work "$root"
# Nor does it have this machine's services, or its settings for dpkg.
for hidden in "$checkout" /run /etc/systemd/system /etc/dpkg/dpkg.cfg.d; do
	mkdir -p "$root$hidden"
	mount -t tmpfs -o mode=755 tmpfs "$root$hidden"
done
mount -t proc proc /proc

if [[ -z $cgroup ]]; then
	mount --bind . "$root/mnt"
	mount --rbind /dev "$root/dev"
	mount -t proc proc "$root/proc"
	ip link set lo up
	exec chroot "$root" env -i -C /mnt PATH=/usr/sbin:/usr/bin:/sbin:/bin bash "$script"
fi

ln -s /dev/null "$root/etc/systemd/system/timers.target"
cat >"$root/etc/systemd/system/test.service" <<END
[Unit]
SuccessAction=exit-force
FailureAction=exit-force
FailureActionExitStatus=0
[Service]
Type=exec
RuntimeMaxSec=10min
WorkingDirectory=/mnt
ExecStart=/bin/bash $script
ExecStopPost=journalctl --no-pager --lines=30 --unit=fingerpost
StandardOutput=append:/mnt/log
END
mount -t tmpfs tmpfs /run
echo 0 >"$cgroup/cgroup.procs"
# shellcheck disable=SC2016 # the inner shell expands it
exec unshare --cgroup sh -c 'mount -t cgroup2 cgroup2 /sys/fs/cgroup && exec "$@"' sh \
	systemd-nspawn --quiet --register=no --keep-unit --private-network --link-journal=no --console=read-only \
	--directory="$root" --bind="$PWD:/mnt" --boot -- systemd.unit=test.service
