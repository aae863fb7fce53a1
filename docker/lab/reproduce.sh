#!/bin/sh
# Usage: reproduce.sh SERVER PROBE
#
# Shows a probe passing on nghttpd and failing on SERVER, records the failure, and shrinks the
# recording. It succeeds if the fault is there.
set -eu

server=$1
probe=$2
target=http://$server:8080
recording=/recordings/$server.pcapng
scenario=/recordings/$server.toml

# Exit status 1 is a finding; any other is not.
fails() {
    "$@" && status=0 || status=$?
    [ "$status" -eq 1 ] || { echo "Expected $server to be at fault, but the status is $status."; exit 2; }
}

echo "== nghttpd"
h2tap probe http://reference:8080 --only "$probe"

echo "== $server"
fails h2tap probe "$target" --only "$probe"

echo "== $server again, through a proxy that changes nothing and records"
h2tap proxy --plaintext --listen 127.0.0.1:8443 --upstream "$target" --mode passthrough \
    --log-detail hpack --record "$recording" --record-overwrite &
proxy=$!
until h2tap health > /dev/null; do
    kill -0 "$proxy"
    sleep 0.1
done
h2tap probe --print "$probe" | fails h2tap replay - --once --target http://127.0.0.1:8443 > /dev/null
kill "$proxy"
wait "$proxy"

echo "== the recording, shrunk"
h2tap shrink "$recording" --target "$target" --output "$scenario"
cat "$scenario"
chown --reference=/recordings "$recording" "$scenario"
echo "== reproduced $probe on $server; see recordings/$server.pcapng and recordings/$server.toml"
