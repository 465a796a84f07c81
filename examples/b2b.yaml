# This API accepts tokens from users and API keys from partners.
# The key list is fetched from a URL, so changing a key needs no deployment. See docs/guides/recipes/b2b.md.
issuers:
  - issuer: https://auth.example.com/
    audiences: [orders-api]
api_keys:
  url: https://config.example.com/keys.json
  authorization_env: CLAIMGATE_CONFIG_TOKEN
  pepper_env: CLAIMGATE_PEPPER
  allow_test_keys: false
revoked:
  url: https://config.example.com/revoked.json
  authorization_env: CLAIMGATE_CONFIG_TOKEN
rate_limit: {requests: 1000, per: 1m}
failed_auth: {threshold: 30, per: 1m, throttle: true}
unmatched: deny
routes:
  - {path: /healthz, auth: public}
  - {prefix: /partner, accept: [api_key], rate_limit: {requests: 100, per: 1m}}
  - {prefix: /account, accept: [jwt]}
  - {prefix: /orders, methods: [GET], scopes: [orders:read]}
  - {prefix: /orders, scopes: [orders:write]}
errors: {format: error_object}
cache_refresh: {roles: [operator]}
