# These global rate limits apply across all proxies.
# `claimgate render ratelimit` prints the matching configuration for the rate-limit service.
issuers:
  - issuer: https://auth.example.com/
    audiences: [orders-api]
fleet:
  url: http://ratelimit.ratelimit.svc:8081
rate_limit:
  - {requests: 100, per: 1m, tiers: [{claim: plan, value: pro, requests: 1000}]}
  - {requests: 5000, per: 1m, by: tenant}
unmatched: deny
routes:
  - {path: /signup, auth: public, rate_limit: {requests: 10, per: 1h, by: address}}
  - {prefix: "/t/{tenant}", claims: [{claim: tenant, value: "{tenant}"}]}
  - {prefix: /orders}
