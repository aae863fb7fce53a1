# The lab's clients and servers. The faults that it shows are those of Debian 12's versions.

ARG BASE_IMAGE=debian:bookworm-slim

FROM ${BASE_IMAGE}
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        caddy curl h2o haproxy jq nghttp2-server \
    && rm -rf /var/lib/apt/lists/* \
    && mkdir /srv/www \
    && echo "hello from the server" > /srv/www/index.html
USER nobody
ENV HOME=/tmp
HEALTHCHECK --interval=2s --retries=30 \
    CMD ["curl", "--silent", "--fail", "--http2-prior-knowledge", "http://127.0.0.1:8080/"]
