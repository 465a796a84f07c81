# The demo uses this configuration for browser login. The identity provider runs on loopback.
issuers:
  - issuer: http://127.0.0.1:9400
    audiences: [orders-api]
    typ: at+jwt
login:
  client_id: web
  client_secret_env: WEB_SECRET
  origins: [http://127.0.0.1:10001]
  cookie_secret_env: [COOKIE_SECRET]
# The application needs only the identity headers, so it does not receive the access token.
headers:
  forward_token: false
# This file does not set `unmatched: deny`, so any signed-in user can open a path that matches no route.
routes:
  - {path: /favicon.ico, auth: public}
  - {path: /public, auth: public}
  - {prefix: /admin, roles: [admin]}
