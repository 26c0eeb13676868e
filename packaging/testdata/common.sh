# shellcheck shell=bash
set -euxo pipefail

eventually() {
	local -i tries
	for ((tries = 0; tries < 450; tries++)); do
		"$@" && return
		sleep 0.2
	done
	return 1
}

fails() { ! "$@"; }

# shown PATTERN [SHELL...] runs the commands of the docs that match, in their order, and notes each in /mnt/ran.
shown() {
	local -a commands shell=("${@:2}")
	local command
	((${#shell[@]})) || shell=(bash -ec)
	mapfile -t commands < <(grep -E -- "$1" /mnt/commands)
	((${#commands[@]})) || return
	for command in "${commands[@]}"; do
		echo "$command" >>/mnt/ran
		"${shell[@]}" "$command" || return
	done
}

resolves() { [[ $(dig @127.0.0.1 -p "$1" +short +tries=1 +time=30 video.ucdn.example.com) == cache.dcdn.example.com. ]]; }

# demo PROGRAM... runs a program's demo as an ordinary user, and tries the lines that it prints.
demo() (
	cd /
	setpriv --reuid=nobody --regid=nogroup --clear-groups "$@" demo >/tmp/demo.txt &
	eventually grep -q Ctrl-C /tmp/demo.txt
	local -r resolve=$(grep -m 1 '^ *dig ' /tmp/demo.txt) fetch=$(grep -m 1 '^ *curl ' /tmp/demo.txt)
	[[ $(eval "$resolve") == east.dcdn.example.com. ]]
	[[ $(eval "$fetch") == *'200 OK'* ]]
	[[ $(eval "$fetch") == *'; hit'* ]]
	kill -TERM $!
	wait $!
)
