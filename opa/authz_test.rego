package claimgate.authz_test

import data.claimgate
import data.claimgate.authz

viewer := {
	"subject": {"sub": "Mikołaj?>", "roles": ["viewer"], "groups": ["payments-team"]},
	"context": {"scopes": ["orders:read"], "tenant": "acme", "method": "jwt"},
}

admin := object.union(viewer, {"subject": {"roles": ["admin"]}})

direct(identity, method, path) := object.union(identity, {"request": {"method": method, "path": path}})

downstream(identity, method, path) := {"attributes": {"request": {"http": {
	"method": method,
	"host": "API.example.com.:8443",
	"path": concat("?", [path, "a=b?c"]),
	"headers": {"x-identity-envelope": base64url.encode_no_pad(json.marshal(identity))},
}}}}

# The set of the answers to both forms of input.
answers(identity, method, path) := {answer |
	some form in [direct(identity, method, path), downstream(identity, method, path)]
	answer := authz.allow with input as form
}

test_scopes if {
	answers(viewer, "GET", "/orders/7") == {true}
	answers(viewer, "POST", "/orders") == {false}
}

test_roles if {
	answers(admin, "DELETE", "/admin/users") == {true}
	answers(viewer, "GET", "/admin/users") == {false}
}

test_tenants if {
	answers(viewer, "GET", "/tenants/acme/orders") == {true}
	answers(viewer, "GET", "/tenants/other/orders") == {false}
	decision := authz.decision with input as direct(viewer, "GET", "/tenants/other")
	decision == {"allow": false, "reason": "The data belongs to another tenant"}
}

test_a_path_cannot_leave_its_tenant if {
	every path in ["/tenants/acme/../other", "/tenants/acme/%2E%2e/other", "/tenants/acme/..;/other", "/tenants/acme/x%2F.."] {
		answers(viewer, "GET", path) == {false}
	}
}

test_without_an_identity_only_health_passes if {
	answers({}, "GET", "/healthz") == {true}
	answers({}, "GET", "/orders") == {false}
}

test_the_envelope_is_read_exactly if {
	form := downstream(viewer, "GET", "/orders")
	claimgate.subject == viewer.subject with input as form
	claimgate.in_group("payments-team") with input as form
	request := claimgate.request with input as form
	[request.host, request.path, request.query] == ["api.example.com", "/orders", "a=b?c"]
}

test_other_identity_headers_are_ignored if {
	form := {"attributes": {"request": {"http": {"headers": {"x-identity-subject": "root"}}}}}
	not claimgate.subject with input as form
}
