#!/bin/sh
# Two requests on one connection through the sidecar, so that the second finds the table filled.
set -eu

curl --silent --show-error --fail --cacert /data/h2tap/ca/ca.pem \
    --header "authorization: Bearer not-for-the-log" --header "x-lab: sidecar" \
    https://server:8443/ https://server:8443/index.html
