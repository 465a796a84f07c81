//! The one form in which every kind of credential reaches the later stages.

mod assertion;
mod condition;
mod envelope;
mod header_list;
mod header_value;
mod headers;

use std::{
    cell::{OnceCell, RefCell},
    ops::Range,
    rc::Rc,
};

pub use self::{
    assertion::{HEADER_VALUES, Registered},
    condition::ClaimPredicate,
    header_list::HeaderList,
    headers::{ClaimHeader, IdentityHeaders},
};
use crate::{
    base::{json::ObjectWriter, text::Text, time::Millis},
    verdict::Caller,
};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Method {
    #[default]
    Jwt,
    Dpop,
    ApiKey,
    Session,
    Mtls,
}

impl Method {
    const ALL: [Self; 5] = [Self::Jwt, Self::Dpop, Self::ApiKey, Self::Session, Self::Mtls];

    pub fn name(self) -> &'static str {
        match self {
            Self::Jwt => "jwt",
            Self::Dpop => "dpop",
            Self::ApiKey => "api_key",
            Self::Session => "session",
            Self::Mtls => "mtls",
        }
    }
}

#[derive(Default)]
pub struct Identity {
    pub method: Method,
    pub subject: Text,
    /// The token's `sub`, where the subject comes from another claim.
    pub unmapped_subject: Option<Text>,
    /// The `sub` of a session's ID token, where its subject is another.
    pub signed_in_subject: Option<Text>,
    /// The subject is unique within its realm, which is the issuer's first spelling. An API key has no realm,
    /// and all workloads share one.
    pub realm: Option<Rc<str>>,
    pub issuer: Option<Rc<str>>,
    pub client: Option<Text>,
    /// The party that acts for the subject (RFC 8693, section 4.1).
    pub actor: Option<Text>,
    pub email: Option<Text>,
    pub tenant: Option<Text>,
    pub patient: Option<Text>,
    pub fhir_user: Option<Text>,
    pub roles: Vec<Text>,
    pub groups: Vec<Text>,
    pub scopes: Vec<Text>,
    /// The credential says nothing of roles, as opposed to granting none.
    pub roles_unstated: bool,
    /// The issuer left the groups out because there are too many.
    pub groups_left_out: bool,
    /// The values of each claim that routes test, in the order of `IdentityHeaders::tested_claim`.
    pub tested: Vec<Vec<String>>,
    pub token_id: Option<Text>,
    pub session_id: Option<Text>,
    pub issued_at: Option<Millis>,
    /// The credential's own expiry, without the clock skew that is tolerated after it.
    pub expires_at: Option<Millis>,
    pub kid: Option<Rc<str>>,
    pub key_id: Option<Text>,
    /// The `iss` of the assertion that carried the identity here. The other fields then describe the credential
    /// that the first proxy verified.
    pub asserted_by: Option<Rc<str>>,
    /// Further claims for our own assertion. It is set only if we sign assertions.
    pub copied_claims: Option<ObjectWriter>,
}

impl Identity {
    /// Every name under which the caller can be revoked.
    pub fn subjects(&self) -> impl Iterator<Item = &Text> {
        [&self.subject].into_iter().chain(&self.unmapped_subject).chain(&self.signed_in_subject)
    }

    /// The kind of credential that this proxy verified.
    pub fn verified_method(&self) -> Method {
        if self.asserted_by.is_some() { Method::Jwt } else { self.method }
    }

    /// The issuer of the credential that this proxy verified.
    pub fn verified_issuer(&self) -> Option<&str> {
        self.asserted_by.as_deref().or(self.issuer.as_deref())
    }

    /// The peer of the connection, if that is the caller itself.
    pub fn own_peer(&self) -> Option<&str> {
        (self.verified_method() == Method::Mtls).then_some(&self.subject)
    }

    /// Identifies the caller for rate limits, and for its share of the DPoP replay table.
    pub fn principal(&self) -> [&[u8]; 2] {
        [self.realm.as_deref().unwrap_or_default().as_bytes(), self.subject.as_bytes()]
    }

    pub fn caller<'a, S: From<&'a str>>(&'a self) -> Caller<S> {
        let field = |value: &'a Option<Text>| value.as_deref().map(S::from);
        Caller {
            method: Some(self.method.name()),
            subject: Some(self.subject.as_str().into()),
            issuer: self.issuer.as_deref().map(S::from),
            client: field(&self.client),
            email: field(&self.email),
            tenant: field(&self.tenant),
            kid: self.kid.as_deref().map(S::from),
            jti: field(&self.token_id),
            key_id: field(&self.key_id),
            actor: field(&self.actor),
            peer: self.own_peer().map(S::from),
        }
    }
}

/// An identity with everything that an admitted request needs already written out.
pub struct PreparedIdentity {
    pub identity: Identity,
    pub headers: HeaderList,
    /// The audit event is the same for every allowed request of this identity, so the first one writes it.
    pub audit: OnceCell<String>,
    pub session_tokens: Option<SessionTokens>,
    /// The newest assertion of this identity. It is kept here so that it leaves the cache with its credential.
    pub assertion: RefCell<Option<SignedAssertion>>,
}

/// Each token is written as the value of an `Authorization` header.
pub struct SessionTokens {
    pub access: Rc<str>,
    /// This is kept only if a route sends ID tokens.
    pub id: Option<Rc<str>>,
}

pub struct SignedAssertion {
    pub token: Rc<str>,
    /// The period in which the token is sent again.
    pub reused: Range<Millis>,
}

impl PreparedIdentity {
    pub fn new(identity: Identity, headers: HeaderList) -> Rc<Self> {
        Self::with_tokens(identity, headers, None)
    }

    pub fn with_tokens(
        identity: Identity,
        headers: HeaderList,
        session_tokens: Option<SessionTokens>,
    ) -> Rc<Self> {
        Rc::new(Self {
            identity,
            headers,
            audit: OnceCell::new(),
            session_tokens,
            assertion: RefCell::default(),
        })
    }

    /// An estimate of the memory held, with the allocator's overhead for each string.
    pub fn bytes(&self) -> usize {
        self.bytes_with(&[])
    }

    /// Gives the same estimate, and counts further strings that point into the same claims.
    pub fn bytes_with(&self, more: &[Text]) -> usize {
        const OVERHEAD: usize = 32;
        const USUAL_AUDIT_EVENT: usize = 384;
        const ASSERTION_WITHOUT_IDENTITY: usize = 768;
        let id = &self.identity;
        let lists = [&id.roles, &id.groups, &id.scopes].into_iter().flatten().chain(more);
        let of_token = [&id.unmapped_subject, &id.token_id, &id.session_id, &id.key_id];
        let of_caller = [&id.client, &id.actor, &id.email, &id.tenant, &id.patient, &id.fhir_user];
        let texts = of_token.into_iter().chain(of_caller).flatten().chain([&id.subject]).chain(lists);
        // All substrings point into one payload, which is counted once.
        let (mut own, mut whole) = (0, 0);
        for text in texts {
            if text.len() < text.parent().len() {
                (own, whole) = (own + size_of::<Text>(), text.parent().len() + OVERHEAD);
            } else {
                own += text.len() + OVERHEAD;
            }
        }
        let tokens = self.session_tokens.iter().flat_map(|tokens| tokens.id.iter().chain([&tokens.access]));
        // The assertion is signed later. It holds the identity and the copied claims once more, in base64.
        let of_assertion = |copied: &ObjectWriter| {
            copied.bytes() + (copied.bytes() + own + whole) * 4 / 3 + ASSERTION_WITHOUT_IDENTITY
        };
        size_of::<Self>()
            + self.headers.bytes()
            + tokens.map(|token| token.len() + OVERHEAD).sum::<usize>()
            + id.copied_claims.as_ref().map_or(0, of_assertion)
            + [&id.issuer, &id.kid].into_iter().flatten().map(|text| text.len()).sum::<usize>()
            + id.tested.iter().flatten().map(|text| text.capacity() + OVERHEAD).sum::<usize>()
            + (USUAL_AUDIT_EVENT + OVERHEAD)
            + (own + whole)
    }
}

#[cfg(test)]
mod tests {
    use arcstr::ArcStr;

    use super::*;

    #[test]
    fn the_claims_that_an_identity_keeps_alive_count_once() {
        let whole = ArcStr::from("x".repeat(10_000));
        let bytes = |subject, roles| {
            PreparedIdentity::new(
                Identity { subject, roles, ..Identity::default() },
                HeaderList::with_capacity(0, 0),
            )
            .bytes()
        };
        let least = bytes("x".into(), Vec::new());
        assert!(
            (10_000..10_200).contains(&(bytes(whole.substr(..1), vec![whole.substr(..5000); 3]) - least))
        );
        assert!((15_000..15_200).contains(&(bytes("x".into(), vec!["x".repeat(5000).into(); 3]) - least)));
    }
}
