# Single sign-on before a web application, and tokens for its API. See docs/guides/recipes/web-app.md.
issuers:
  - issuer: https://auth.example.com/
    audiences: [orders-api]
login:
  client_id: web
  client_secret_env: WEB_SECRET
  origins: [https://app.example.com]
  # A script's request cannot send the user to the provider, so its scope is asked for at the sign-in.
  scopes: [openid, profile, email, orders:write]
  cookie_secret_env: [COOKIE_SECRET]
# No `unmatched: deny`: every other page is for anyone who has signed in.
routes:
  - {prefix: /assets, auth: public}
  - {prefix: /admin, accept: [session], roles: [admin], step_up: {max_age: 15m}}
  - {prefix: /api, methods: [GET]}
  - {prefix: /api, scopes: [orders:write]}
