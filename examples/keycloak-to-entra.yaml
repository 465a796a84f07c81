# This accepts tokens from Keycloak and Entra ID until the date in `accept_until`.
# Both providers give the same roles and headers. See docs/guides/recipes/keycloak-to-entra.md.
issuers:
  - name: keycloak
    preset: keycloak
    issuer: https://sso.example.com/realms/corp
    audiences: [orders-api]
    accept_until: 2030-06-01
    claim_headers:
      - {claim: preferred_username, header: x-user-name}
  - name: entra
    preset: entra
    issuer: https://login.microsoftonline.com/{tenant}/v2.0
    tenants: [11111111-2222-3333-4444-555555555555]
    # Version 1 tokens name the API by its URI, and version 2 tokens name it by its client ID.
    audiences: [api://orders-api, 66666666-7777-8888-9999-000000000000]
    role_mappings:
      - {claim: roles, value: Documents.Review, roles: [document_reviewer]}
    claim_headers:
      - {claim: preferred_username, header: x-user-name}
unmatched: deny
routes:
  - {path: "/documents/{id}/approve", roles: [document_reviewer]}
  - {prefix: /admin, issuers: [entra], roles: [admin]}
  - {prefix: /documents}
  - {prefix: /orders}
errors: {format: detail}
