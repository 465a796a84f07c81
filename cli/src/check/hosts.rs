//! Recognizes and compares host names and addresses.

use std::net::IpAddr;

pub fn is_address(text: &str) -> bool {
    text.parse::<IpAddr>().is_ok()
}

pub fn is_host(text: &str) -> bool {
    let is_label = |label: &str| {
        (1..=63).contains(&label.len())
            && label.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_".contains(&b))
            && !label.starts_with('-')
            && !label.ends_with('-')
    };
    let name = text.strip_prefix("*.").unwrap_or(text);
    text == "*"
        || is_address(text)
        || (name.len() <= 255 && name.trim_end_matches('.').split('.').all(is_label))
}

/// Returns whether a name like `*.example.com`, or an exact one, stands for this host.
pub fn covers_host(pattern: &str, host: &str) -> bool {
    pattern.eq_ignore_ascii_case(host) || pattern.strip_prefix('*').is_some_and(|end| host.ends_with(end))
}
