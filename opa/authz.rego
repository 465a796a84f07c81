# METADATA
# title: Example policy
# description: Scopes guard orders, a role guards administration, and tenants see only their own data.
package claimgate.authz

import data.claimgate

default allow := false

# Through ext_authz, public routes reach OPA too.
allow if claimgate.segments == ["healthz"]

allow if {
	claimgate.segments[0] in {"orders", "search"}
	claimgate.has_scope(_needed_scope)
}

allow if {
	claimgate.segments[0] == "tenants"
	claimgate.segments[1] == claimgate.context.tenant
	claimgate.has_scope(_needed_scope)
}

allow if {
	claimgate.segments[0] == "admin"
	claimgate.has_role("admin")
}

_needed_scope := "orders:read" if claimgate.request.method in {"GET", "HEAD"}

else := "orders:write"

# For `opa.url`. The filter shows the reason to the caller.
decision := {"allow": true} if allow

else := {"allow": false, "reason": "The data belongs to another tenant"} if {
	claimgate.segments[0] == "tenants"
	claimgate.segments[1] != claimgate.context.tenant
}

else := {"allow": false}
