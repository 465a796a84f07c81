//! What every kind of credential is given, and what it returns.

use std::rc::Rc;

use super::{Acceptance, credential::Credential, dpop::VerifiedProof};
use crate::{
    base::{request::Request, time::Millis},
    identity::{IdentityHeaders, PreparedIdentity},
    state::remote::Documents,
    verdict::{Context, WaitHistory},
};

/// One credential of one request, with all that any kind needs to verify it.
#[derive(Clone, Copy)]
pub struct Attempt<'a> {
    pub cx: &'a Context<'a>,
    pub request: &'a Request<'a>,
    pub documents: &'a Documents,
    pub identity_headers: &'a IdentityHeaders,
    pub credential: Credential<'a>,
    pub acceptance: &'a Acceptance,
    /// The audiences that the request's resource requires in place of the issuer's.
    pub audiences: Option<&'a [String]>,
    pub history: &'a WaitHistory,
}

pub struct Authenticated {
    pub prepared: Rc<PreparedIdentity>,
    /// From this instant on, the credential as it was sent is no longer valid.
    pub expires_at: Option<Millis>,
    /// A DPoP proof, which still has to be checked for replay.
    pub proof: Option<Box<VerifiedProof>>,
}
