//! Reads the interaction out of a FHIR request line.

use super::scope::{Scope, ScopeContext};
use crate::{
    base::{
        request::{Request, parameter_names, parameter_values},
        scan::split,
        text::{before, percent_decode},
    },
    identity::Identity,
    settings::Delegation,
};

/// No interaction has more segments after the base, so one more is enough to refuse a path.
const MOST_SEGMENTS: usize = 5;

pub struct Interaction {
    pub name: &'static str,
    /// This is `None` for an interaction that spans all types.
    pub resource_type: Option<String>,
    pub id: Option<String>,
    /// The letters of `cruds` that a scope must grant. A bundle or an operation needs no particular one.
    letters: &'static str,
    pub undecidable: Vec<Delegation>,
    /// The request is a search by POST, with more parameters in its body.
    pub has_form: bool,
    /// The request asks for a further page of an earlier search, so it does not show which types it reads.
    pub is_next_page: bool,
}

/// A path segment by the rules of FHIR's URLs. Anything else makes the request unknown.
#[derive(Clone, Copy)]
enum UrlSegment<'a> {
    Name(&'a str),
    History,
    Search,
    Operation,
    /// An operation or a path at which a bulk job is watched or cancelled.
    Job,
    AllTypes,
}

impl<'a> UrlSegment<'a> {
    fn of(segment: &'a [u8]) -> Option<Self> {
        let is_id = |text: &str| {
            text.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'-' || b == b'.')
                && text.bytes().any(|b| b != b'.')
        };
        Some(match str::from_utf8(segment).ok()? {
            "_history" => Self::History,
            "_search" => Self::Search,
            "*" => Self::AllTypes,
            "_operations"
            | "$export-poll-status"
            | "$export-status"
            | "$bulk-status"
            | "$import-poll-status" => Self::Job,
            name if name.strip_prefix('$').is_some_and(is_id) => Self::Operation,
            name => Self::Name(Some(name).filter(|name| is_id(name))?),
        })
    }
}

impl Interaction {
    /// `depth` is the number of segments in the base.
    pub fn of(request: &Request<'_>, depth: usize) -> Option<Self> {
        use UrlSegment::{AllTypes, History, Job, Name, Operation, Search};

        let path = request.path.strip_suffix(b"/").unwrap_or(request.path);
        let segments: Vec<_> =
            split(path, b'/').skip(1 + depth).take(MOST_SEGMENTS + 1).map(percent_decode).collect();
        let kinds: Vec<_> = segments.iter().map(|segment| UrlSegment::of(segment)).collect::<Option<_>>()?;
        let method = if request.method == b"HEAD" { b"GET" } else { request.method };
        // A conditional write searches first, and its outcome tells what it found.
        let create = if request.header("if-none-exist").is_some() { "cs" } else { "c" };
        let (name, letters, resource_type, id) = match (method, &kinds[..]) {
            (b"GET", [] | [Search] | [Name(_), Name(_), AllTypes])
            | (b"POST", [Search] | [Name(_), Name(_), Search]) => ("search", "s", None, None),
            (b"GET", [Name(kind)] | [Name(kind), Search] | [Name(_), Name(_), Name(kind)])
            | (b"POST", [Name(kind), Search] | [Name(_), Name(_), Name(kind), Search]) => {
                ("search", "s", Some(kind), None)
            }
            (b"GET", [History]) => ("history", "s", None, None),
            (b"GET", [Name(kind), History]) => ("history", "s", Some(kind), None),
            (b"GET", [Name(kind), Name(id), History]) => ("history", "r", Some(kind), Some(id)),
            (b"GET", [Name(kind), Name(id)] | [Name(kind), Name(id), History, Name(_)]) => {
                ("read", "r", Some(kind), Some(id))
            }
            (b"POST", [Name(kind)]) => ("create", create, Some(kind), None),
            (b"PUT", [Name(kind), Name(id)]) => ("update", "u", Some(kind), Some(id)),
            (b"PUT", [Name(kind)]) => ("update", "us", Some(kind), None),
            (b"PATCH", [Name(kind), Name(id)]) => ("patch", "u", Some(kind), Some(id)),
            (b"PATCH", [Name(kind)]) => ("patch", "us", Some(kind), None),
            (b"DELETE", [Name(kind), Name(id)]) => ("delete", "d", Some(kind), Some(id)),
            (b"DELETE", [Name(kind)]) => ("delete", "ds", Some(kind), None),
            (b"POST", []) => ("bundle", "", None, None),
            (b"GET" | b"POST" | b"DELETE", [Job] | [Job, Name(_)] | [Job, Name(_), Name(_)])
            | (b"GET" | b"POST", [Operation]) => ("operation", "", None, None),
            (b"GET" | b"POST", [Name(kind), Operation]) => ("operation", "", Some(kind), None),
            (
                b"GET" | b"POST",
                [Name(kind), Name(id), Operation] | [Name(kind), Name(id), History, Name(_), Operation],
            ) => ("operation", "", Some(kind), Some(id)),
            _ => return None,
        };
        let is_type = |name: &str| {
            name.starts_with(|c: char| c.is_ascii_uppercase())
                && name.bytes().all(|b| b.is_ascii_alphabetic())
        };
        if !resource_type.is_none_or(|name| is_type(name)) {
            return None;
        }
        let own = match name {
            "bundle" => Some(Delegation::Bundles),
            "operation" => Some(Delegation::Operations),
            _ => None,
        };
        let condition = request.header("if-none-exist").unwrap_or_default();
        let condition = condition.rsplit(|&byte| byte == b'?').next().unwrap_or_default();
        Some(Self {
            name,
            resource_type: resource_type.map(ToString::to_string),
            id: id.map(ToString::to_string),
            letters,
            undecidable: own
                .into_iter()
                .chain(delegations_for_parameters(request.query))
                .chain(delegations_for_parameters(condition))
                .collect(),
            has_form: name == "search" && method == b"POST",
            is_next_page: method == b"GET" && kinds.is_empty() && is_next_page(request.query),
        })
    }

    /// Each letter that a scope must grant, or a single `None` where any will do.
    pub fn permissions(&self) -> impl Iterator<Item = Option<char>> {
        self.letters.chars().map(Some).chain(self.letters.is_empty().then_some(None))
    }

    /// The scope to ask for, in the terms that the client already uses.
    pub fn scope(&self, held: &[Scope<'_>], identity: &Identity) -> String {
        let usual = if identity.patient.is_some() { ScopeContext::Patient } else { ScopeContext::User };
        let context = held.first().map_or(usual, |scope| scope.context).name();
        let letters = if self.letters.is_empty() { "rs" } else { self.letters };
        format!("{context}/{}.{letters}", self.resource_type.as_deref().unwrap_or("*"))
    }
}

/// A server would take any other parameter, or an empty id, for a new search of all types.
fn is_next_page(query: &[u8]) -> bool {
    const PAGING_PARAMETERS: [&str; 12] = [
        "_getpages",
        "_getpagesoffset",
        "_pageId",
        "_count",
        "_offset",
        "_bundletype",
        "_format",
        "_pretty",
        "_elements",
        "_summary",
        "_include",
        "_revinclude",
    ];
    let is_known = |name: &[u8]| PAGING_PARAMETERS.iter().any(|known| known.as_bytes() == before(name, b':'));
    let is_id = |id: &[u8]| {
        !id.is_empty() && id.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(byte))
    };
    parameter_names(query).filter(|name| **name == *b"_getpages").count() == 1
        && parameter_values(query, "_getpages").any(|id| is_id(&id))
        && parameter_names(query).all(|name| is_known(&name))
}

/// Returns what must be delegated for each parameter that can read other types than the one in the path.
pub fn delegations_for_parameters(query: &[u8]) -> impl Iterator<Item = Delegation> {
    parameter_names(query).filter_map(|name| {
        let name = name.to_ascii_lowercase();
        let is_padding = |byte: &u8| *byte == b'+' || byte.is_ascii_whitespace();
        let base = name.split(|byte| *byte == b':' || is_padding(byte)).find(|piece| !piece.is_empty())?;
        match base {
            b"_query" => Some(Delegation::Operations),
            b"_include" | b"_revinclude" | b"_has" | b"_filter" | b"_list" | b"_contained" | b"_cascade" => {
                Some(Delegation::Includes)
            }
            // A chain, like subject.name, searches by the content of another resource.
            _ => name.contains(&b'.').then_some(Delegation::Includes),
        }
    })
}
