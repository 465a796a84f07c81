//! Conditions on the arguments of a call. No value of an argument is ever put into a refusal.
//!
//! The caller chooses the arguments, so a condition lists only what is allowed. A list of forbidden values would
//! miss other spellings that servers accept, such as "yes" for true.

use wildmatch::WildMatch;

use crate::{
    authz::json_rpc::{letters, unreadable},
    base::{
        claim_path::ClaimPath,
        json::Json,
        text::{percent_decode, quote, quote_all},
    },
    settings::{self, Error, Scalar},
    verdict::{Context, ErrorInfo, Reason, Refusal},
};

/// Completes the sentence "the request has ...".
type Mismatch = &'static str;

const ABSENT: Mismatch = "no such argument";
const AMBIGUOUS: Mismatch = "several arguments that a server could take for it";

pub struct ArgumentCondition {
    path: Vec<String>,
    values: Vec<String>,
    patterns: Vec<WildMatch>,
}

impl ArgumentCondition {
    pub fn compile(settings: &settings::Argument) -> Result<Self, Error> {
        if settings.value.is_empty() && settings.pattern.is_empty() {
            return Err(Error::new("this condition allows no value", "set `value` or `pattern`"));
        }
        Ok(Self {
            path: match &settings.name {
                ClaimPath::Dotted(path) => path.split('.').map(String::from).collect(),
                ClaimPath::Segments(path) => path.clone(),
            },
            values: settings.value.iter().map(|Scalar(text)| text.clone()).collect(),
            patterns: settings.pattern.iter().map(|pattern| WildMatch::new(pattern)).collect(),
        })
    }

    pub fn check(&self, cx: &Context<'_>, arguments: Option<Json<'_>>) -> Result<(), Refusal> {
        let result = arguments
            .filter(|all| all.is_object())
            .ok_or(ABSENT)
            .and_then(|arguments| self.follow(arguments, &self.path));
        let name = || quote(&self.path.join("."));
        cx.check("argument", result.is_ok(), Reason::McpArgumentDenied, &|| {
            let allowed = self.values.iter().cloned().chain(self.patterns.iter().map(WildMatch::pattern));
            let expected = format!("{} to be one of {}", name(), quote_all(allowed));
            (expected, result.err().unwrap_or("an allowed value").into())
        })
        // An agent can correct its call only if it knows which argument is wrong.
        .map_err(|refusal| {
            let message = format!("The argument {} is missing or has a value that is not allowed", name());
            refusal.with_info(ErrorInfo::Message(message)).in_json_rpc()
        })
    }

    /// Each item of a list has to pass, wherever on the path the list is.
    fn follow(&self, value: Json<'_>, path: &[String]) -> Result<(), Mismatch> {
        if let Some(mut items) = value.items() {
            self.follow(items.next().ok_or("an empty list")?, path)?;
            return items.try_for_each(|item| self.follow(item, path));
        }
        let Some((name, rest)) = path.split_first() else {
            return value.scalar().filter(|text| self.allows(text)).map(drop).ok_or("another value");
        };
        let object = value.is_object().then(|| value.object()).ok_or(ABSENT)?.map_err(|_| AMBIGUOUS)?;
        let wanted = letters(name);
        if object.names().any(|other| other != name && letters(other) == wanted) {
            return Err(AMBIGUOUS);
        }
        self.follow(object.get(name).ok_or(ABSENT)?, rest)
    }

    fn allows(&self, text: &str) -> bool {
        self.values.iter().any(|value| value == text)
            || (self.patterns.iter().any(|pattern| pattern.matches(text)) && !could_escape_pattern(text))
    }
}

/// A pattern such as `/reports/*` is meant to confine a path, and a parent segment would lead out of it.
fn could_escape_pattern(text: &str) -> bool {
    let decoded = percent_decode(text.as_bytes());
    text.contains(char::is_control)
        || decoded.split(|byte| matches!(byte, b'/' | b'\\')).any(|segment| segment.trim_ascii() == b"..")
}

/// OPA reads the last of two members with one name, and a server may read the first.
pub fn check_unambiguous(arguments: Option<Json<'_>>) -> Result<(), Refusal> {
    fn is_unambiguous(value: Json<'_>) -> bool {
        if value.is_object() {
            return value
                .object()
                .is_ok_and(|object| object.members().all(|(_, value)| is_unambiguous(value)));
        }
        value.items().is_none_or(|mut items| items.all(is_unambiguous))
    }
    let is_valid = arguments.is_some_and(is_unambiguous);
    is_valid.then_some(()).ok_or_else(|| unreadable("an object in the arguments has one member twice"))
}
