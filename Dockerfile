# This file builds the images for compose.yaml. Without --target, it builds Envoy with the module.

FROM rust:1.95.0-bookworm AS build
WORKDIR /claimgate
COPY Makefile Cargo.toml Cargo.lock ./
COPY scripts scripts
COPY filter filter
# Cargo reads every member of the workspace.
COPY cli cli
COPY test-harness/clock test-harness/clock
COPY test-harness/floor test-harness/floor
COPY test-harness/load test-harness/load
RUN make dist/claimgate.wasm

# This image runs the demo's application and identity provider. The provider does not ask for a password.
FROM node:24.23.0-bookworm-slim AS demo
WORKDIR /harness
COPY --chown=node:node test-harness/package.json test-harness/package-lock.json test-harness/.npmrc ./
RUN npm ci --ignore-scripts
COPY --chown=node:node test-harness/src src
USER node

# The entry point of this image switches from root to the user envoy.
FROM envoyproxy/envoy:v1.40.0 AS envoy
COPY --from=build /claimgate/dist/claimgate.wasm /usr/local/share/claimgate/claimgate.wasm
