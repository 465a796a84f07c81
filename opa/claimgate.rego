# METADATA
# title: claimgate
# description: >-
#   The verified identity and the request, in one shape whether the filter asks OPA itself or Envoy's
#   ext_authz does after it. For a request without an identity, subject and context are undefined.
package claimgate

# If you change `headers.prefix`, change this too.
_envelope_header := "x-identity-envelope"

_http := input.attributes.request.http

_envelope := json.unmarshal(base64url.decode(_http.headers[_envelope_header]))

_envelope := input if not _http

subject := _envelope.subject

context := _envelope.context

request := input.request if not _http

request := {
	"method": _http.method,
	"host": trim_suffix(regex.replace(lower(_http.host), `:[0-9]*$`, ""), "."),
	"path": parts[0],
	"query": concat("?", array.slice(parts, 1, count(parts))),
	"headers": _http.headers,
} if {
	parts := split(_http.path, "?")
}

# The path's segments. It is undefined for a path that a server could split in another way, so a rule that
# uses it cannot be passed with /tenants/mine/../yours.
segments := split(trim_suffix(trim_prefix(request.path, "/"), "/"), "/") if {
	not regex.match(`(?i)//|/\.\.?(/|$)|[;\\#]|%(00|25|2e|2f|3b|5c)`, request.path)
}

has_role(role) if role in subject.roles

has_scope(scope) if scope in context.scopes

in_group(group) if group in subject.groups
