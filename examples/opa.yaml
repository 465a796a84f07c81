# The filter asks OPA to authorize requests. OPA runs next to the application, with the policy in opa/.
issuers:
  - issuer: https://auth.example.com/
    audiences: [orders-api]
# `unmatched: deny` is not set, because OPA checks every other path and its policy denies by default.
routes:
  - {path: /healthz, auth: public}
opa:
  url: http://127.0.0.1:8181/v1/data/claimgate/authz/decision
