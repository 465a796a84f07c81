# This protects an MCP server. An agent needs only the URL of the server to sign in.
# See docs/guides/recipes/mcp.md.
issuers:
  - issuer: https://auth.example.com/
    audiences: [https://api.example.com/mcp]
resources:
  - resource: https://api.example.com/mcp
    audiences: [https://api.example.com/mcp]
    resource_name: Orders tools
    scopes_supported: [mcp:read]
  - resource: https://api.example.com/mcp/admin
    audiences: [https://api.example.com/mcp/admin]
    scopes_supported: [mcp:read, mcp:write]
unmatched: deny
routes:
  - {prefix: /mcp/admin, scopes: [mcp:read, mcp:write]}
  - prefix: /mcp
    scopes: [mcp:read]
    mcp:
      tools:
        - {name: "delete_*", scopes: [mcp:write], rate_limit: {requests: 10, per: 1m}}
rate_limit: {requests: 600, per: 1m}
cors:
  origins: [https://agent.example.com]
