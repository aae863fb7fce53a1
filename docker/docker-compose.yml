# docker compose up                                     a sidecar between curl and nghttpd
# docker compose --profile gateway run gateway-client   a gateway that denies and rewrites
# docker compose --profile caddy run caddy-bug          a real HPACK fault; also h2o and haproxy
# docker compose --profile probe run probe-client       every probe against curl

x-h2tap: &h2tap
  image: ${LAB_H2TAP_IMAGE:-h2tap}
  build:
    context: ..
    dockerfile: docker/Dockerfile
    args:
      RUST_IMAGE: ${LAB_RUST_IMAGE:-rust:1-bookworm}
      BASE_IMAGE: ${LAB_BASE_IMAGE:-debian:bookworm-slim}
      PROFILE: ${LAB_CARGO_PROFILE:-release}

x-tools: &tools
  image: ${LAB_TOOLS_IMAGE:-h2tap-lab}
  build:
    context: lab
    args:
      BASE_IMAGE: ${LAB_BASE_IMAGE:-debian:bookworm-slim}
  init: true
  volumes:
    - ./lab:/lab:ro

x-nghttpd: &nghttpd
  <<: *tools
  command: nghttpd --no-tls --htdocs /srv/www 8080

x-bug: &bug
  <<: *h2tap
  entrypoint: sh /lab/reproduce.sh
  init: true
  # Only to write to the mounted folder, whoever owns it. The files are given to that owner.
  user: root
  healthcheck:
    disable: true
  volumes:
    - ./lab:/lab:ro
    - ${LAB_RECORDINGS:-./recordings}:/recordings

x-healthy: &healthy
  condition: service_healthy

services:
  # As in a pod, the server and its sidecar share a network, so the ports are published here.
  server:
    <<: *nghttpd
    command: nghttpd --no-tls --address 127.0.0.1 --htdocs /srv/www 8080
    ports:
      - 127.0.0.1:${LAB_PORT:-8443}:8443
      - 127.0.0.1:${LAB_ADMIN_PORT:-9901}:9901

  sidecar:
    <<: *h2tap
    command: proxy --upstream http://127.0.0.1:8080 --cert-name server
    environment:
      H2TAP_ADMIN: 0.0.0.0:9901
    network_mode: service:server
    read_only: true
    cap_drop: [ALL]
    stop_grace_period: 30s
    healthcheck:
      test: [CMD, h2tap, health]
      interval: 2s
      retries: 30
    volumes:
      - ca:/data
    depends_on:
      server: *healthy

  client:
    <<: *tools
    command: sh /lab/client.sh
    volumes:
      - ./lab:/lab:ro
      - ca:/data:ro
    depends_on:
      sidecar: *healthy

  origin:
    <<: *h2tap
    profiles: [gateway]
    command: origin --listen 0.0.0.0:8080
    healthcheck:
      test: [CMD, h2tap, probe, --only, plain-request, "http://127.0.0.1:8080"]
      interval: 2s
      retries: 30

  gateway:
    <<: *h2tap
    profiles: [gateway]
    command: proxy --plaintext --config /lab/gateway.toml
    healthcheck:
      test: [CMD, h2tap, health]
      interval: 2s
      retries: 30
    volumes:
      - ./lab:/lab:ro
    depends_on:
      origin: *healthy

  gateway-client:
    <<: *tools
    profiles: [gateway]
    command: sh /lab/gateway-client.sh
    depends_on:
      gateway: *healthy

  # The server that gets all three right.
  reference:
    <<: *nghttpd
    profiles: [caddy, h2o, haproxy]

  caddy:
    <<: *tools
    profiles: [caddy]
    command: caddy run --config /lab/Caddyfile

  caddy-bug:
    <<: *bug
    profiles: [caddy]
    command: caddy two-size-updates
    depends_on:
      reference: *healthy
      caddy: *healthy

  h2o:
    <<: *tools
    profiles: [h2o]
    command: h2o --conf /lab/h2o.conf

  h2o-bug:
    <<: *bug
    profiles: [h2o]
    command: h2o size-update-after-reduction
    depends_on:
      reference: *healthy
      h2o: *healthy

  haproxy:
    <<: *tools
    profiles: [haproxy]
    command: haproxy -f /lab/haproxy.cfg

  haproxy-bug:
    <<: *bug
    profiles: [haproxy]
    command: haproxy stale-index
    depends_on:
      reference: *healthy
      haproxy: *healthy

  # h2tap starts the client under test, so its binary has to be in the client's container.
  probe-binary:
    <<: *h2tap
    profiles: [probe]
    entrypoint: cp /usr/local/bin/h2tap /h2tap/h2tap
    # Only to write to the new volume.
    user: root
    healthcheck:
      disable: true
    volumes:
      - binary:/h2tap

  probe-client:
    <<: *tools
    profiles: [probe]
    command: sh /lab/probe-client.sh
    healthcheck:
      disable: true
    volumes:
      - ./lab:/lab:ro
      - binary:/h2tap:ro
    depends_on:
      probe-binary:
        condition: service_completed_successfully

volumes:
  binary:
  ca:
