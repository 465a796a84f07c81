//! Conditions on what a claim holds.

use std::{borrow::Cow, fmt};

use wildmatch::WildMatch;

use crate::{
    base::{claim_path::ClaimPath, text::quote_all},
    settings::Scalar,
};

/// The claims that hold a mail address or a domain, by the last part of their names. Providers pass on the letter
/// case that a person typed, and it makes no other mailbox.
const ADDRESS_CLAIMS: [&str; 6] = ["email", "emails", "emailaddress", "mail", "upn", "hd"];

/// A condition on a claim's values. An absent claim never passes.
#[derive(Clone)]
pub struct ClaimPredicate {
    any_of: Vec<String>,
    patterns: Vec<WildMatch>,
    none_of: Vec<String>,
    /// No value and no pattern is named, so any value but false will do.
    takes_any: bool,
    /// The lists above are then in lower case. Only ASCII is folded, because a letter such as the Kelvin sign
    /// would otherwise pass for the `k` of another domain.
    ignores_case: bool,
}

impl ClaimPredicate {
    pub fn new(claim: &ClaimPath, value: &[Scalar], pattern: &[String], not: &[Scalar]) -> Self {
        let path = claim.to_string();
        let ignores_case =
            path.rsplit(['.', '/', ':']).next().is_some_and(|name| ADDRESS_CLAIMS.contains(&name));
        let texts = |scalars: &[Scalar]| {
            scalars.iter().map(|Scalar(text)| comparable(text, ignores_case).into_owned()).collect()
        };
        let takes_any = value.is_empty() && pattern.is_empty();
        let patterns =
            pattern.iter().map(|pattern| WildMatch::new(&comparable(pattern, ignores_case))).collect();
        Self { any_of: texts(value), patterns, none_of: texts(not), takes_any, ignores_case }
    }

    /// Returns a copy that accepts these values too. If it then lists no value and no pattern, nothing passes.
    pub fn or_one_of(&self, more: impl Iterator<Item = String>) -> Self {
        let mut test = Self { takes_any: false, ..self.clone() };
        test.any_of.extend(more.map(|text| comparable(&text, self.ignores_case).into_owned()));
        test
    }

    pub fn passes(&self, values: &[String]) -> bool {
        let is_among = |list: &[String], value: &str| list.iter().any(|own| own == value);
        let wanted = |value: &str| {
            if self.takes_any {
                return !value.is_empty() && value != "false";
            }
            is_among(&self.any_of, value) || self.patterns.iter().any(|pattern| pattern.matches(value))
        };
        let values = || values.iter().map(|value| comparable(value, self.ignores_case));
        values().any(|value| wanted(&value)) && !values().any(|value| is_among(&self.none_of, &value))
    }
}

fn comparable(text: &str, ignores_case: bool) -> Cow<'_, str> {
    if ignores_case { text.to_ascii_lowercase().into() } else { text.into() }
}

impl fmt::Display for ClaimPredicate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let wanted: Vec<_> =
            self.any_of.iter().cloned().chain(self.patterns.iter().map(WildMatch::pattern)).collect();
        if self.takes_any {
            f.write_str("present and not false")?;
        } else {
            write!(f, "one of {}", quote_all(&wanted))?;
        }
        if !self.none_of.is_empty() {
            write!(f, ", and none of {}", quote_all(&self.none_of))?;
        }
        Ok(())
    }
}
