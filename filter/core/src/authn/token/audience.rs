//! Compares a token's audiences with those that are accepted.

/// `https://api.example.com` and `https://api.example.com/` are one URL, and clients' URL libraries add the
/// slash before they ask for a token. After a path, a final slash makes another URL.
pub fn includes_any(audiences: &[impl AsRef<str>], accepted: &[String]) -> bool {
    audiences.iter().any(|own| accepted.iter().any(|one| normalized(own.as_ref()) == normalized(one)))
}

fn normalized(audience: &str) -> &str {
    let is_bare_origin = |url: &&str| {
        let authority = url.strip_prefix("https://").or_else(|| url.strip_prefix("http://"));
        authority.is_some_and(|authority| !authority.is_empty() && !authority.contains(['/', '?', '#']))
    };
    audience.strip_suffix('/').filter(is_bare_origin).unwrap_or(audience)
}
