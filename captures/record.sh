#!/usr/bin/env bash
# Records every capture in this folder again, with tcpdump, in a network namespace of its own.
# Needs root, tcpdump, telnet, nc (OpenBSD) and iproute2. Usage: record.sh PATH-OF-RJESCOPE
set -euo pipefail
rjescope=$(realpath "${1:?give the path of rjescope}")
[ -n "${INSIDE:-}" ] || INSIDE=1 exec unshare --net "$0" "$rjescope"
here=$(realpath "$(dirname "$0")")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
ip link set lo up

# record NAME 'SERVER COMMAND' CLIENT COMMAND...
record() {
    tcpdump -i lo -U --immediate-mode -s 4096 -B 32768 -Z root -w "$here/$1.pcap" tcp 2>counts &
    local tcpdump=$!
    eval "exec $2" >/dev/null 2>&1 &
    local server=$!
    sleep 1
    "${@:3}" >/dev/null || true
    sleep 0.5
    kill "$server" 2>/dev/null || true
    wait "$server" || true
    kill -INT "$tcpdump"
    wait "$tcpdump"
    grep -q '^0 packets dropped by kernel' counts
}
typed() {
    for line; do
        sleep 0.3
        printf '%b' "$line"
    done
    sleep 0.5
}
submit() { "$rjescope" submit "$@" --login ann:sesame -o out "$here/hello.jcl"; }
serve="'$rjescope' serve --user ann:sesame --listen"

for dialect in rfc360 rfc407 rfc477 rfc725; do
    record $dialect "$serve 5 $dialect" submit $dialect --connect 5
done
record rfc725-data "$serve 5 rfc725" submit rfc725 --connect 5 --model data
record rfc740 "$serve 73 rfc740" submit rfc740 --connect 73
record rfc740-ebcdic "$serve 71 rfc740 --compressed" submit rfc740 --connect 71 --compressed
mkdir files
record rfc114 "'$rjescope' serve rfc114 --listen 3 --root files" "$rjescope" transfer --connect 3 \
    --login ann store hello "$here/hello.jcl" + rename hello job + retrieve job + delete job

by_telnet() { typed 'USER ann\n' 'PASS sesame\n' 'STATUS\n' 'CANCEL 7\n' 'BYE\n' | telnet 127.0.0.1 5; }
record telnet "$serve 5 rfc407" by_telnet

careless_client() { typed 'USER ann\n' 'PASS sesame\r\n' 'OUT 4000\r\n' 'BYE\r\n' | nc -N 127.0.0.1 5; }
record faulty-rje-client "$serve 5 rfc407" careless_client

wrong_codes() { typed '' '' '' '' '300 Ready\r\n' '' '230 In\r\n' '' '260 Done\r\n' | nc -N -l 127.0.0.1 5; }
asks_status() { typed '' 'USER ann\r\n' '' 'CANCEL 7\r\n' '' '' | nc 127.0.0.1 5; }
record faulty-rje-server "bash -c '$(declare -f typed wrong_codes | sed "s/'/'\\\\''/g"); wrong_codes'" asks_status

# A reader transaction with sequence number 5 in place of 0.
skips_numbers() {
    exec 3<>/dev/tcp/127.0.0.1/73
    read -r greeting <&3
    printf 'SIGNON ANN,PASSWORD=sesame\r\n' >&3
    sleep 0.3
    local base=${greeting##*S=}
    printf '\377\0\0\5\0\0\0\110\0\303\7//A JOB\376' | nc -N 127.0.0.1 $((${base%?} + 2))
    printf 'SIGNOFF\r\n' >&3
    cat <&3
    exec 3>&-
}
record faulty-netrjs-reader "$serve 73 rfc740" skips_numbers
