# `docker compose up` runs the same demo as `make demo OPA=1`, in containers. See docs/guides/demo.md.
#
# Open http://127.0.0.1:10001/orders in a browser, or send these requests:
#   curl -i http://127.0.0.1:10000/orders
#   curl -i -H 'X-API-Key: demo:try-claimgate' http://127.0.0.1:10000/orders
#
# Keep every port on 127.0.0.1. The identity provider and Envoy's admin interface do not ask for a password.
# The application has no published port, because a client could use that port to bypass the filter.

x-node: &node
  build: {context: ., target: demo}
  init: true

x-envoy: &envoy
  build: {context: ., target: envoy}

x-health: &health
  interval: 2s
  timeout: 3s
  retries: 30

services:
  application:
    <<: *node
    command: [node, src/demo/serve.ts, application, "8080"]
    healthcheck:
      <<: *health
      test: [CMD, node, -e, "fetch('http://127.0.0.1:8080/').then((r) => process.exit(r.ok ? 0 : 1))"]

  provider:
    <<: *node
    command: [node, src/demo/serve.ts, provider, "9400"]
    # Browsers reach the issuer URL through the published port. Envoy sends calls for that URL to provider:9400.
    environment:
      ISSUER: http://127.0.0.1:9400
      SITE: http://127.0.0.1:10001
    ports: ["127.0.0.1:9400:9400"]
    healthcheck:
      <<: *health
      test: [CMD, node, -e, "fetch('http://127.0.0.1:9400/jwks').then((r) => process.exit(r.ok ? 0 : 1))"]

  opa:
    image: openpolicyagent/opa:1.22.4-static
    command: [run, --server, --addr, "0.0.0.0:8181", --skip-version-check, --log-level, error, /policy]
    volumes:
      - ./opa:/policy:ro
    healthcheck:
      <<: *health
      # The image has no shell and no curl.
      test: [CMD, /opa, eval, --fail, 'http.send({"method": "GET", "url": "http://127.0.0.1:8181/health"}).status_code = 200']

  # This Envoy checks JWTs and API keys.
  envoy:
    <<: *envoy
    command: [envoy, -c, /etc/envoy/envoy.yaml, --concurrency, "2", --disable-hot-restart, -l, warn, --file-flush-interval-msec, "200"]
    volumes:
      - ./compose/envoy.yaml:/etc/envoy/envoy.yaml:ro
    ports: ["127.0.0.1:10000:10000", "127.0.0.1:9901:9901"]
    depends_on:
      application: {condition: service_healthy}
      provider: {condition: service_healthy}
      opa: {condition: service_healthy}
    healthcheck:
      <<: *health
      test:
        - CMD
        - bash
        - -c
        - exec 3<>/dev/tcp/127.0.0.1/9901 && printf 'GET /ready HTTP/1.1\r\nhost:envoy\r\nconnection:close\r\n\r\n' >&3 && grep -q LIVE <&3

  # This Envoy signs browsers in. Each start creates a new cookie secret, so a restart ends all sessions.
  login:
    <<: *envoy
    command:
      - bash
      - -c
      - >-
        COOKIE_SECRET=$$(head -c 32 /dev/urandom | base64)
        exec envoy -c /etc/envoy/envoy.yaml --concurrency 2 --disable-hot-restart -l warn --file-flush-interval-msec 200
    environment:
      WEB_SECRET: demo-secret
    volumes:
      - ./compose/login.yaml:/etc/envoy/envoy.yaml:ro
    ports: ["127.0.0.1:10001:10001", "127.0.0.1:9902:9902"]
    depends_on:
      application: {condition: service_healthy}
      provider: {condition: service_healthy}
    healthcheck:
      <<: *health
      test:
        - CMD
        - bash
        - -c
        - exec 3<>/dev/tcp/127.0.0.1/9902 && printf 'GET /ready HTTP/1.1\r\nhost:envoy\r\nconnection:close\r\n\r\n' >&3 && grep -q LIVE <&3
