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

# demo runs the installed program's demo as an ordinary user, and tries the lines that it prints.
demo() (
	cd /
	setpriv --reuid=nobody --regid=nogroup --clear-groups fingerpost demo >/tmp/demo.txt &
	eventually grep -q Ctrl-C /tmp/demo.txt
	local -r resolve=$(grep -m 1 '^ *dig ' /tmp/demo.txt) fetch=$(grep -m 1 '^ *curl ' /tmp/demo.txt)
	[[ $(eval "$resolve") == east.dcdn.example.com. ]]
	[[ $(eval "$fetch") == *'200 OK'* ]]
	[[ $(eval "$fetch") == *'; hit'* ]]
	kill -TERM $!
	wait $!
)
