#!/bin/sh
# One request that the gateway denies on one port and allows on the other, and one that it rewrites.
set -eu

ask() {
    curl --silent --show-error --http2-prior-knowledge "$@"
}

ask --output /dev/null --write-out "/admin without a token: %{http_code}\n" http://gateway:8443/admin
ask --output /dev/null --write-out "/admin on the internal port: %{http_code}\n" http://gateway:8444/admin

echo "Sent x-internal-user and x-api-key. The origin saw:"
ask --header "x-internal-user: root" --header "x-api-key: not-for-the-log" http://gateway:8443/ |
    jq --raw-output '.fields[] | "  \(.name): \(.value // "(hidden)") [\(.repr)]"'
