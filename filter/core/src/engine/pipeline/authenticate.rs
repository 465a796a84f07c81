//! The stages that turn the request's credential into an identity.

use std::rc::Rc;

use super::{Pipeline, route::denied_before_authentication};
use crate::{
    authn::{Attempt, Authenticated, credential::Credential, dpop::VerifiedProof},
    authz::{authorize, mcp::Message, route::Target},
    engine::stage::{NextLimit, Stage},
    identity::PreparedIdentity,
    settings::Auth,
    state::fleet::Charge,
    verdict::{Reason, Refusal, StageResult},
};

impl Pipeline<'_> {
    pub(super) fn authenticate(&mut self) -> StageResult<Stage> {
        let auth = self.rules.rule.auth;
        if auth == Auth::Public {
            return Ok(Stage::Forward(None));
        }
        let credential = match self.presented.credential() {
            Ok(Some(credential)) => credential,
            Ok(None) => return Err(missing_credential().into()),
            Err(refusal) => return Ok(Stage::Deny(refusal)),
        };
        if let Err(refusal) = self.check_connection() {
            return Ok(denied_before_authentication(self.config, refusal));
        }
        let Authenticated { prepared: caller, proof, .. } = self.verify(credential)?;
        if let Some(mut proof) = proof {
            // This proxy's own table comes first, because it costs no call and works while the fleet's
            // service is down.
            self.spend_proof(&proof, &caller)?;
            self.state.response_headers.dpop_nonce = proof.next_nonce.take();
            if self.counters.fleet.is_some() {
                return Ok(Stage::SpendProofInFleet { caller, proof, charge: Charge::default() });
            }
        }
        Ok(self.identified(caller))
    }

    pub(super) fn spend_proof_in_fleet(
        &mut self,
        caller: &Rc<PreparedIdentity>,
        proof: &VerifiedProof,
        charge: &mut Charge,
    ) -> StageResult<Stage> {
        if let Some(fleet) = self.counters.fleet {
            let spent = proof.spend_in_fleet(self.cx, charge, fleet);
            spent.map_err(|not_ready| not_ready.by(caller.identity.caller()))?;
        }
        Ok(self.identified(Rc::clone(caller)))
    }

    /// The credential may have expired, been revoked or lost a role while the body arrived. Its proof and its
    /// hits of rate limits are not spent again.
    pub(super) fn reauthenticate(&mut self, messages: &Rc<[Message]>) -> StageResult<Stage> {
        let credential = self.presented.credential()?.ok_or_else(missing_credential)?;
        let caller = self.verify(credential)?.prepared;
        self.state.caller = Some(Rc::clone(&caller));
        let permit = authorize(self.cx, self.request, self.rules, &caller)?;
        Ok(Stage::AuthorizeTools { permit, messages: Rc::clone(messages) })
    }

    pub(super) fn identify_in_shadow(&mut self, refusal: &Refusal) -> StageResult<Stage> {
        if self.rules.rule.auth != Auth::Public
            && let Some(credential) = self.presented.credential()?
        {
            let Authenticated { prepared: caller, proof, .. } = self.verify(credential)?;
            if let Some(proof) = proof {
                self.spend_proof(&proof, &caller)?;
            }
            self.state.caller = Some(caller);
        }
        Ok(Stage::Deny(refusal.clone()))
    }

    /// Checks that credentials are accepted from this address, and over this transport.
    fn check_connection(&self) -> Result<(), Refusal> {
        let authn = &self.config.authn;
        authn.failed_auth.admit(self.cx, self.request, &self.authenticator.failures)?;
        authn.check_tls(self.cx, self.request)
    }

    fn verify(&mut self, credential: Credential<'_>) -> StageResult<Authenticated> {
        let resource = self.config.resources.find(&Target::new(self.request))?;
        let audiences = resource.map(|resource| resource.audiences.as_slice());
        let attempt = Attempt {
            cx: self.cx,
            request: self.request,
            documents: self.documents,
            identity_headers: &self.config.identity_headers,
            credential,
            acceptance: &self.rules.rule.acceptance,
            audiences: audiences.filter(|audiences| !audiences.is_empty()),
            history: &self.state.history,
        };
        let set_cookies = &mut self.state.response_headers.set_cookies;
        let authenticated = self.authenticator.authenticate(&self.config.authn, &attempt, set_cookies)?;
        (self.state.authenticated_at, self.state.expires_at) = (self.cx.now, authenticated.expires_at);
        Ok(authenticated)
    }

    fn spend_proof(&self, proof: &VerifiedProof, caller: &PreparedIdentity) -> Result<(), Refusal> {
        let spent = proof.spend(self.cx, &self.authenticator.proofs, &caller.identity);
        spent.map_err(|refusal| refusal.by(caller.identity.caller()))
    }

    fn identified(&mut self, caller: Rc<PreparedIdentity>) -> Stage {
        self.state.caller = Some(Rc::clone(&caller));
        Stage::LimitCaller { caller, next: NextLimit::default() }
    }
}

fn missing_credential() -> Refusal {
    Refusal::new(Reason::MissingCredential, "the request has no token and no API key")
}
