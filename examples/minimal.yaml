# Every request needs a valid token from this issuer and for this audience.
issuers:
  - issuer: https://auth.example.com/
    audiences: [orders-api]
