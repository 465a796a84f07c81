//! Turns a token's claims into an identity.

use foldhash::HashSet;

use super::preset;
use crate::{
    base::{
        claim_path::ClaimPath,
        json::{self, Json, Object},
        text::{Text, holds},
    },
    identity::{ClaimPredicate, Identity},
    settings::{self, List},
};

/// Searching the list for each new name takes quadratic time, and a token can hold thousands of names. So a
/// list that grows past this length has its repeats removed with a set instead.
const SHORT_LIST: usize = 16;

pub struct Mapping {
    pub subject: Vec<ClaimPath>,
    /// The operator listed `sub` and other claims for the subject.
    pub falls_back: bool,
    pub client: Vec<ClaimPath>,
    email: Vec<ClaimPath>,
    tenant: Vec<ClaimPath>,
    patient: Vec<ClaimPath>,
    fhir_user: Vec<ClaimPath>,
    token_id: Vec<ClaimPath>,
    roles: NameListMapping,
    groups: NameListMapping,
    scopes: NameListMapping,
    grants: Vec<(ClaimPath, ClaimPredicate, Vec<String>)>,
}

/// Where a list of names is, and the characters that separate them in a claim that is text.
struct NameListMapping {
    paths: Vec<ClaimPath>,
    separators: Vec<char>,
    /// Whether the members of a list's objects are names too.
    in_listed_objects: bool,
}

impl Mapping {
    pub fn compile(settings: &settings::Issuer) -> Self {
        let (given, defaults) = (&settings.claims, preset::defaults(settings.preset));
        let paths = |given: &Option<List<ClaimPath>>, default: &[&str]| match given {
            Some(paths) => paths.to_vec(),
            None => default.iter().copied().map(ClaimPath::from).collect(),
        };
        let mut roles = paths(&given.roles, defaults.roles);
        roles.extend(preset::client_roles(settings).filter(|_| given.roles.is_none()));
        let grant = |m: &settings::RoleMapping| {
            (m.claim.clone(), ClaimPredicate::new(&m.claim, &m.value, &m.pattern, &[]), m.roles.to_vec())
        };
        let names = |paths, given: &Option<String>, default| NameListMapping {
            paths,
            separators: given.as_deref().unwrap_or(default).chars().collect(),
            in_listed_objects: false,
        };
        Self {
            falls_back: given
                .subject
                .as_ref()
                .is_some_and(|paths| paths.len() > 1 && paths.contains(&"sub".into())),
            subject: paths(&given.subject, defaults.subject),
            client: paths(&given.client, defaults.client),
            email: paths(&given.email, defaults.email),
            tenant: paths(&given.tenant, defaults.tenant),
            patient: paths(&given.patient, &["patient"]),
            fhir_user: paths(&given.fhir_user, &["fhirUser"]),
            token_id: paths(&None, defaults.token_id),
            roles: NameListMapping {
                in_listed_objects: given.roles.is_none() && preset::lists_role_objects(settings.preset),
                ..names(roles, &given.split.roles, "")
            },
            groups: names(paths(&given.groups, defaults.groups), &given.split.groups, ""),
            scopes: names(paths(&given.scopes, defaults.scopes), &given.split.scopes, " "),
            grants: settings.role_mappings.iter().map(grant).collect(),
        }
    }

    /// Whether the claims say which scopes are granted, even if that is none.
    pub fn states_scopes(&self, claims: &Object<'_>) -> bool {
        self.scopes.read(claims, &mut Vec::new()).unwrap_or(true)
    }

    /// Fills in the identity from the claims. The subject stays empty if the token names none.
    pub fn fill(&self, identity: &mut Identity, claims: &Object<'_>) -> Result<(), json::Error> {
        identity.roles_unstated = !self.roles.read(claims, &mut identity.roles)?;
        for (claim, test, granted) in &self.grants {
            let values = claim.values(claims)?;
            // A claim that roles are mapped from counts as a roles claim, even when it grants none.
            identity.roles_unstated &= values.is_empty();
            if test.passes(&values) {
                granted.iter().for_each(|role| add(&mut identity.roles, claims, role));
            }
        }
        let mut subject = None;
        let singles = [
            (&self.subject, &mut subject),
            (&self.client, &mut identity.client),
            (&self.email, &mut identity.email),
            (&self.tenant, &mut identity.tenant),
            (&self.patient, &mut identity.patient),
            (&self.fhir_user, &mut identity.fhir_user),
            (&self.token_id, &mut identity.token_id),
        ];
        for (paths, field) in singles {
            first(paths, claims, field)?;
        }
        identity.subject = subject.unwrap_or_default();
        let session = claims.get("sid").or_else(|| claims.get("session_state"));
        identity.session_id = session.and_then(Json::scalar).map(|id| claims.keep(&id));
        identity.actor = claims.get("act").and_then(|act| actor(claims, act));
        self.groups.read(claims, &mut identity.groups)?;
        self.scopes.read(claims, &mut identity.scopes)?;
        for names in [&mut identity.roles, &mut identity.groups, &mut identity.scopes] {
            if names.len() > SHORT_LIST {
                drop_repeats(names);
            }
        }
        identity.groups_left_out = preset::groups_left_out(claims);
        Ok(())
    }
}

/// Only the outermost `act` names the current actor. The ones nested in it are earlier actors.
fn actor(claims: &Object<'_>, act: Json<'_>) -> Option<Text> {
    let act = act.object().ok()?;
    let mut names = ["sub", "client_id"].into_iter().filter_map(|name| act.get(name)?.scalar());
    names.find(|name| !name.is_empty()).map(|name| claims.keep(&name))
}

/// Finds the first scalar that is not empty.
fn first(paths: &[ClaimPath], claims: &Object<'_>, found: &mut Option<Text>) -> Result<(), json::Error> {
    for path in paths {
        path.visit(claims, &mut |value| {
            if found.is_none() {
                *found = value.scalar().filter(|text| !text.is_empty()).map(|text| claims.keep(&text));
            }
        })?;
        if found.is_some() {
            break;
        }
    }
    Ok(())
}

impl NameListMapping {
    /// Gathers the names at all paths. Returns false if no path leads anywhere.
    fn read(&self, claims: &Object<'_>, found: &mut Vec<Text>) -> Result<bool, json::Error> {
        let mut is_stated = false;
        for path in &self.paths {
            path.visit(claims, &mut |value| {
                is_stated = true;
                self.gather(claims, value, found);
            })?;
        }
        Ok(is_stated)
    }

    fn gather(&self, claims: &Object<'_>, value: Json<'_>, found: &mut Vec<Text>) {
        if let Some(items) = value.items() {
            // A list's objects are records, like {"name": "guest", "active": true}, whose members are no names.
            for item in items.filter(|item| self.in_listed_objects || !item.is_object()) {
                add_names(found, claims, item);
            }
            return;
        }
        match (value.scalar(), &self.separators[..]) {
            (None, _) | (_, []) => add_names(found, claims, value),
            (Some(text), separators) => {
                text.split(separators).for_each(|name| add(found, claims, name.trim_matches(' ')))
            }
        }
    }
}

/// A scalar is a name. So is each member of an object that grants something: one that is true, or that says
/// where it holds. `{"admin": false}` and `{"name": "guest"}` grant nothing.
fn add_names(found: &mut Vec<Text>, claims: &Object<'_>, value: Json<'_>) {
    let grants = |value: Json<'_>| {
        value.raw() == "true" || value.object().is_ok_and(|places| places.names().next().is_some())
    };
    if let Some(name) = value.scalar() {
        add(found, claims, &name);
    } else if let Ok(object) = value.object() {
        object.members().filter(|(_, value)| grants(*value)).for_each(|(name, _)| add(found, claims, name));
    }
}

/// Leaves out an empty name, and a repeat in a short list. A long one is left to [`drop_repeats`].
fn add(found: &mut Vec<Text>, claims: &Object<'_>, name: &str) {
    if !name.is_empty() && (found.len() > SHORT_LIST || !holds(found, name)) {
        found.push(claims.keep(name));
    }
}

/// Removes repeated names, and keeps the order of the others.
fn drop_repeats(names: &mut Vec<Text>) {
    let mut seen = HashSet::default();
    let is_new: Vec<_> = names.iter().map(|name| seen.insert(name.as_str())).collect();
    let mut is_new = is_new.into_iter();
    names.retain(|_| is_new.next().unwrap_or_default());
}
