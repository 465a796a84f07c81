# The demo uses this configuration for JWTs and API keys. The identity provider runs on loopback.
# The API key is demo:try-claimgate. This key is public, so do not use it outside the demo.
issuers:
  - issuer: http://127.0.0.1:9400
    audiences: [orders-api]
    typ: at+jwt
api_keys:
  keys:
    - id: demo
      owner: billing
      hash: sha256:a843b065324b51fb853f19d06d2dbe6a753d5b8c0f7a62462304737d89a2a004
      scopes: [orders:read]
      tenant: acme
unmatched: deny
routes:
  - {path: /healthz, auth: public}
  - {prefix: /orders, methods: [POST], scopes: [orders:write]}
  - {prefix: /search, rate_limit: {requests: 3, per: 1m}}
  - {prefix: /orders}
  - {prefix: /tenants}
  - {path: /}
