# This adds single sign-on to a web application, and accepts tokens for its API.
# See docs/guides/recipes/web-app.md.
issuers:
  - issuer: https://auth.example.com/
    audiences: [orders-api]
login:
  client_id: web
  client_secret_env: WEB_SECRET
  origins: [https://app.example.com]
  # Scripts need orders:write. Their requests cannot be redirected to the provider, so every sign-in requests it.
  scopes: [openid, profile, email, orders:write]
  cookie_secret_env: [COOKIE_SECRET]
# `unmatched: deny` is not set, because any signed-in user can open the other pages.
routes:
  - {prefix: /assets, auth: public}
  - {prefix: /admin, accept: [session], roles: [admin], step_up: {max_age: 15m}}
  - {prefix: /api, methods: [GET]}
  - {prefix: /api, scopes: [orders:write]}
