#!/bin/sh
# Usage: probe-client.sh [COMMAND]
#
# Runs every probe for clients. COMMAND makes one GET of {url}; the default is curl.
set -eu

curl='curl --silent --show-error --http2-prior-knowledge {url}'
exec /h2tap/h2tap probe --client "${1:-$curl}"
