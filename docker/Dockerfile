# From the project's root: docker build -f docker/Dockerfile -t h2tap .

ARG RUST_IMAGE=rust:1-bookworm
ARG BASE_IMAGE=debian:bookworm-slim

FROM ${RUST_IMAGE} AS build
# `dev` builds several times sooner, and runs several times slower.
ARG PROFILE=release
WORKDIR /src
COPY . .
RUN CARGO_INCREMENTAL=0 cargo install --locked --profile "${PROFILE}" --path . --root /out \
    && strip /out/bin/h2tap \
    && rm -rf target

FROM ${BASE_IMAGE}
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/bin/h2tap /usr/local/bin/
RUN install -d -o 65532 -g 65532 /data
USER 65532:65532
WORKDIR /data
# The local CA is made in /data/h2tap/ca, if no certificate is given.
ENV XDG_DATA_HOME=/data \
    H2TAP_LISTEN=0.0.0.0:8443 \
    H2TAP_ADMIN=127.0.0.1:9901
EXPOSE 8443
HEALTHCHECK --interval=10s --timeout=5s CMD ["h2tap", "health"]
# No shell stands between, so SIGTERM and SIGHUP reach the proxy.
ENTRYPOINT ["h2tap"]
CMD ["proxy"]
