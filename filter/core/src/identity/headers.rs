//! Writes an identity as headers, and recognizes the names that only we may send.

use std::rc::Rc;

use super::{
    HeaderList, Identity,
    assertion::copy_claims,
    header_value::{encode, encode_one, write_field},
};
use crate::{
    base::{
        claim_path::ClaimPath,
        json::{self, Object},
        request::Request,
        text::{self, is_token, quote},
    },
    settings::{self, Error, Field, HeaderEncoding, Within, each},
};

const FIELDS: [(Field, &str); 14] = [
    (Field::Method, "method"),
    (Field::Subject, "subject"),
    (Field::Issuer, "issuer"),
    (Field::Client, "client"),
    (Field::Actor, "actor"),
    (Field::Peer, "peer"),
    (Field::Email, "email"),
    (Field::Tenant, "tenant"),
    (Field::Roles, "roles"),
    (Field::Groups, "groups"),
    (Field::Scopes, "scopes"),
    (Field::Patient, "patient"),
    (Field::FhirUser, "fhir-user"),
    (Field::Envelope, "envelope"),
];

/// Earlier releases let `claim_headers` use these names, so such a mapping takes the place of our header.
const REPLACEABLE: [Field; 2] = [Field::Actor, Field::Peer];

/// Headers that carry the credential, or that decide how a request is framed and routed.
const PROTECTED: [&str; 14] = [
    "authorization",
    "connection",
    "content-encoding",
    "content-length",
    "content-type",
    "dpop",
    "host",
    "keep-alive",
    "te",
    "transfer-encoding",
    "upgrade",
    "x-api-key",
    "x-forwarded-for",
    "x-forwarded-proto",
];

#[derive(Clone)]
pub struct ClaimHeader {
    claim: ClaimPath,
    name: Rc<str>,
    encoding: HeaderEncoding,
}

pub struct IdentityHeaders {
    prefix: String,
    fields: Vec<(Field, Rc<str>)>,
    /// These custom headers are written for every kind of credential.
    shared: Vec<ClaimHeader>,
    /// The names of all custom mappings, including those of single issuers.
    owned: Vec<Rc<str>>,
    /// The claims that routes have conditions on.
    tested_claims: Vec<ClaimPath>,
    /// The header of our own assertions, if we sign any.
    assertion: Option<Rc<str>>,
    pub fhir_delegated: String,
}

impl IdentityHeaders {
    pub fn compile(
        settings: &settings::Headers,
        claim_headers: &[settings::ClaimHeader],
    ) -> Result<Self, Error> {
        let prefix = settings.prefix.to_ascii_lowercase();
        if !is_token(&prefix)
            || !prefix.ends_with('-')
            || PROTECTED.iter().any(|name| starts_like(name, &prefix))
        {
            let remedy =
                "choose a prefix that no other header uses and that ends in a dash, like `x-identity-`";
            return Err(Error::new(
                format!("{} cannot be the prefix of the identity headers", quote(&prefix)),
                remedy,
            ))
            .at("prefix")
            .at("headers");
        }
        let sent = FIELDS.iter().filter(|(field, _)| !settings.omit.contains(field));
        let mut identity_headers = Self {
            fields: sent.map(|(field, name)| (*field, format!("{prefix}{name}").into())).collect(),
            shared: Vec::new(),
            owned: Vec::new(),
            tested_claims: Vec::new(),
            assertion: None,
            fhir_delegated: format!("{prefix}fhir-delegated"),
            prefix,
        };
        identity_headers.shared = identity_headers.claim_headers(claim_headers)?;
        Ok(identity_headers)
    }

    /// Compiles custom mappings, and reserves their names.
    pub fn claim_headers(&mut self, settings: &[settings::ClaimHeader]) -> Result<Vec<ClaimHeader>, Error> {
        let fixed = FIELDS.iter().filter(|(field, _)| !REPLACEABLE.contains(field));
        let mut taken: Vec<String> = fixed.map(|(_, name)| format!("{}{name}", self.prefix)).collect();
        taken.push(self.fhir_delegated.clone());
        taken.extend(PROTECTED.map(String::from));
        taken.extend(self.shared.iter().map(|header| header.name.to_string()));
        taken.extend(self.assertion.as_deref().map(String::from));
        each("claim_headers", settings, |mapping| {
            let name = mapping.header.to_ascii_lowercase();
            if !is_token(&name) || taken.iter().any(|other| is_like(&name, other)) {
                let problem = format!("{} is not a valid header name, or is already in use", quote(&name));
                return Err(Error::new(problem, "choose another name, like `x-user-name`")).at("header");
            }
            let header = ClaimHeader {
                claim: mapping.claim.clone(),
                name: name.as_str().into(),
                encoding: mapping.encoding,
            };
            self.fields.retain(|(_, own)| !is_like(&name, own));
            self.owned.push(Rc::clone(&header.name));
            taken.push(name);
            Ok(header)
        })
    }

    /// Reserves the header of our assertions, and returns its name in lower case.
    pub fn reserve_for_assertion(&mut self, name: &str) -> Result<Rc<str>, Error> {
        let name: Rc<str> = name.to_ascii_lowercase().into();
        let is_taken = |other: &&str| is_like(&name, other);
        if !is_token(&name) || self.is_reserved(&name) || PROTECTED.iter().chain(&["cookie"]).any(is_taken) {
            let problem = format!("{} is not a valid header name, or is already in use", quote(&name));
            return Err(Error::new(problem, "choose another name, or remove this field"));
        }
        self.owned.push(Rc::clone(&name));
        Ok(Rc::clone(self.assertion.insert(name)))
    }

    /// Whether the name is neither a protected header nor an identity header.
    pub fn is_free(&self, name: &str) -> bool {
        !PROTECTED.contains(&name) && !self.is_reserved(name)
    }

    pub fn is_reserved(&self, name: &str) -> bool {
        starts_like(name, &self.prefix) || self.owned.iter().any(|owned| is_like(name, owned))
    }

    /// Returns `Connection` without the names of identity headers, or `None` if it has none of them. The next hop
    /// would drop every header that it names.
    pub fn connection_without_reserved(&self, request: &Request<'_>) -> Option<String> {
        let options = || {
            let words =
                request.all("connection").flat_map(|line| line.split(|byte| b", \t;\"".contains(byte)));
            words.filter_map(|word| str::from_utf8(word).ok())
        };
        options().any(|name| self.is_reserved(name)).then(|| {
            options().filter(|name| is_token(name) && !self.is_reserved(name)).collect::<Vec<_>>().join(", ")
        })
    }

    /// Registers a claim that a rule tests, and returns the index of its values in `Identity::tested`.
    pub fn tested_claim(&mut self, path: &ClaimPath) -> usize {
        self.tested_claims.iter().position(|known| known == path).unwrap_or_else(|| {
            self.tested_claims.push(path.clone());
            self.tested_claims.len() - 1
        })
    }

    /// Takes from the claims all that later stages need, so that the claims need not be kept.
    pub fn prepare(
        &self,
        identity: &mut Identity,
        claims: &Object<'_>,
        of_issuer: &[ClaimHeader],
    ) -> Result<HeaderList, json::Error> {
        for path in &self.tested_claims {
            identity.tested.push(path.values(claims)?);
        }
        if self.assertion.is_some() {
            let paths = self.shared.iter().chain(of_issuer).map(|header| &header.claim);
            identity.copied_claims = Some(copy_claims(claims, paths));
        }
        let sends_envelope = matches!(self.fields.last(), Some((Field::Envelope, _)));
        let envelope = if sends_envelope { identity.envelope().finish() } else { String::new() };
        // The buffer has room for the envelope in base64, and for its values once more as single headers.
        let mut headers = HeaderList::with_capacity(self.fields.len(), envelope.len() * 9 / 4);
        for (field, name) in &self.fields {
            headers.add(name, |out| write_field(out, *field, identity, &envelope));
        }
        for ClaimHeader { claim, name, encoding } in self.shared.iter().chain(of_issuer) {
            let mut is_list = false;
            claim.visit(claims, &mut |value| is_list |= value.raw().starts_with('['))?;
            let values = claim.values(claims)?;
            headers.add(name, |out| encode(out, &values, is_list || values.len() > 1, *encoding));
        }
        Ok(headers)
    }

    /// Returns the headers that name the peer of one request. An identity's own headers cannot, because the same
    /// credential can come through several workloads.
    pub fn of_peer(&self, identity: Option<&Identity>, peer: &str) -> Vec<(String, String)> {
        let header = |(field, name): &(Field, Rc<str>)| {
            let mut value = String::new();
            match field {
                Field::Peer => encode_one(&mut value, peer, false),
                Field::Envelope => value = text::base64url(identity?.envelope_with_peer(Some(peer)).finish()),
                _ => return None,
            }
            Some((name.to_string(), value))
        };
        self.fields.iter().filter_map(header).collect()
    }
}

/// Servers that map headers to variables read `X_Identity.Roles` as `x-identity-roles`.
fn starts_like(name: &str, start: &str) -> bool {
    let fold = |byte: u8| if byte.is_ascii_alphanumeric() { byte.to_ascii_lowercase() } else { b'-' };
    name.len() >= start.len() && name.bytes().zip(start.bytes()).all(|(a, b)| fold(a) == fold(b))
}

fn is_like(name: &str, other: &str) -> bool {
    name.len() == other.len() && starts_like(name, other)
}
