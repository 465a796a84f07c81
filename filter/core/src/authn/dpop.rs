//! Proofs of possession (RFC 9449).

mod nonce;
mod proof;

use std::rc::Rc;

use self::{nonce::Nonces, proof::Proof};
use super::{
    binding::Binding,
    credential::{Credential, CredentialKind},
};
use crate::{
    base::{
        outbound::Url,
        readings::normalize_path,
        request::Request,
        text::{quote, quote_all, quote_bytes},
        time::{Millis, SECOND, format_duration, format_instant, seconds_until},
    },
    identity::Identity,
    jose::Verifiers,
    settings::{self, Algorithm, DpopMode, Environment, Error, Within, each},
    state::{
        fleet::{Charge, Fleet, UNITS, Unit},
        table::Table,
    },
    verdict::{Context, Reason, Refusal, StageResult},
};

/// How far the clock of the fleet's service may be from a proxy's.
const SERVICE_SKEW: Millis = 10 * SECOND;

/// The windows in which the fleet's service may count a proof.
pub fn proof_units() -> impl Iterator<Item = Unit> {
    UNITS.into_iter().filter(|unit| unit.length > SECOND)
}

pub struct Dpop {
    pub mode: DpopMode,
    pub algorithms: Vec<Algorithm>,
    origins: Vec<String>,
    max_age: Millis,
    clock_skew: Millis,
    nonces: Option<Nonces>,
}

/// A proof that passed every check but the one for replay.
pub struct VerifiedProof {
    thumbprint: String,
    jti: String,
    usable_from: Millis,
    usable_until: Millis,
    /// A new nonce for the response, if the client's nonce is about to expire.
    pub next_nonce: Option<String>,
}

impl Dpop {
    pub fn compile(settings: &settings::Dpop, environment: Environment<'_>) -> Result<Self, Error> {
        Ok(Self {
            mode: settings.mode,
            algorithms: Algorithm::or_default(&settings.algorithms),
            origins: each("origins", &settings.origins, |origin| settings::origin(origin))?,
            max_age: settings.max_age.positive().at("max_age")?,
            clock_skew: settings.clock_skew.0,
            nonces: settings
                .nonce
                .as_ref()
                .map(|nonce| Nonces::compile(nonce, environment))
                .transpose()
                .at("nonce")?,
        })
    }

    /// Checks the proof for a bound token, and checks that the route allows this use of DPoP.
    pub fn check(
        &self,
        cx: &Context<'_>,
        request: &Request<'_>,
        mode: DpopMode,
        credential: Credential<'_>,
        binding: &Binding,
        verifiers: Verifiers,
    ) -> Result<Option<Box<VerifiedProof>>, Refusal> {
        let bound = match (credential.kind == CredentialKind::Dpop, &binding.key_thumbprint, mode) {
            (false, Some(_), _) => Err((
                Reason::BoundTokenAsBearer,
                "the token has cnf.jkt, but was sent with the Bearer scheme",
            )),
            (false, None, DpopMode::Required) => Err((Reason::DpopRequired, "the route requires DPoP")),
            (false, None, _) => return Ok(None),
            (true, _, DpopMode::Off) => Err((Reason::DpopNotAccepted, "DPoP is off for this route")),
            (true, None, _) => {
                Err((Reason::TokenNotBound, "the token was sent with the DPoP scheme, but has no cnf.jkt"))
            }
            (true, Some(bound), _) => Ok(bound),
        };
        let bound = bound.map_err(|(reason, detail)| Refusal::new(reason, detail))?;
        self.check_proof(cx, request, bound, binding.token_hash(credential.secret), verifiers).map(Some)
    }

    fn check_proof(
        &self,
        cx: &Context<'_>,
        request: &Request<'_>,
        bound: &str,
        token_hash: &str,
        verifiers: Verifiers,
    ) -> Result<Box<VerifiedProof>, Refusal> {
        let proof = Proof::verify(cx, request, &self.algorithms, bound, verifiers)?;

        cx.check("proof htm", proof.htm.as_bytes() == request.method, Reason::DpopProofMismatch, &|| {
            (quote_bytes(request.method), quote(&proof.htm))
        })?;
        self.check_target(cx, request, &proof.htu)?;
        let fits_token = proof.ath == token_hash;
        cx.check("proof ath", fits_token, Reason::DpopProofMismatch, &|| {
            (
                "the hash of this token".into(),
                if fits_token { "a matching hash" } else { "a different value" }.into(),
            )
        })?;
        let next_nonce = self
            .nonces
            .as_ref()
            .map(|nonces| nonces.check(cx, proof.nonce.as_deref()))
            .transpose()?
            .flatten();
        let usable_until = proof.iat + self.max_age;
        let is_fresh = cx.now < usable_until && proof.iat <= cx.now + self.clock_skew;
        cx.check("proof iat", is_fresh, Reason::DpopProofExpired, &|| {
            let (before, after) = (format_duration(self.max_age), format_duration(self.clock_skew));
            (
                format!("from {before} before to {after} after {}", format_instant(cx.now)),
                format_instant(proof.iat),
            )
        })?;
        Ok(Box::new(VerifiedProof {
            thumbprint: bound.to_owned(),
            jti: proof.jti,
            usable_from: proof.iat.saturating_sub(self.clock_skew),
            usable_until,
            next_nonce,
        }))
    }

    fn check_target(&self, cx: &Context<'_>, request: &Request<'_>, htu: &str) -> Result<(), Refusal> {
        let own_origin = || {
            let origin = [request.header(":scheme")?, b"://", request.authority].concat();
            Some(Url::parse(str::from_utf8(&origin).ok()?).ok()?.origin())
        };
        let own = if self.origins.is_empty() { own_origin() } else { None };
        let origins = || self.origins.iter().chain(&own);
        let htu = Url::parse(htu).ok();
        let passed = htu.as_ref().is_some_and(|htu| {
            let origin = htu.origin();
            origins().any(|known| *known == origin)
                && normalize_path(htu.path().as_bytes()) == normalize_path(request.path)
        });
        cx.check("proof htu", passed, Reason::DpopProofMismatch, &|| {
            let path = String::from_utf8_lossy(request.path);
            let actual = htu.as_ref().map_or_else(|| "no URL".into(), |htu| quote(&htu.to_string()));
            (quote_all(origins().map(|origin| format!("{origin}{path}"))), actual)
        })
    }
}

impl VerifiedProof {
    /// Records the proof for all proxies.
    ///
    /// The service forgets at the end of each window. So a proof is counted in the shortest kind of window
    /// that holds all of its life, and every proxy picks the same one from its `iat`.
    pub fn spend_in_fleet(
        &self,
        cx: &Context<'_>,
        charge: &mut Charge,
        fleet: &Rc<Fleet>,
    ) -> StageResult<()> {
        let (from, until) = (self.usable_from.saturating_sub(SERVICE_SKEW), self.usable_until + SERVICE_SKEW);
        let [.., longest] = UNITS;
        let unit = proof_units().find(|unit| from / unit.length == until / unit.length).unwrap_or(longest);
        match fleet.is_first(
            cx,
            charge,
            unit,
            &[b"proof", self.thumbprint.as_bytes(), self.jti.as_bytes()],
        )? {
            Some(false) => {
                let detail = format!("the proof with jti {} was seen by another proxy", quote(&self.jti));
                Err(Refusal::new(Reason::DpopReplayed, detail).into())
            }
            _ => Ok(()),
        }
    }

    /// Records the proof, which succeeds once.
    ///
    /// An identity may add to a shard only while it holds less of it than is free. So one client can take
    /// half of the table, a second a quarter, and a client with few proofs always finds room.
    pub fn spend(&self, cx: &Context<'_>, table: &Table, identity: &Identity) -> Result<(), Refusal> {
        let owner = table.hash(&identity.principal()).0 as u32;
        // The entry outlasts the proof a little, because another worker may have read its clock just before
        // the proof expired. It is not shortened when the clock steps back, since the proof then becomes
        // usable again.
        let kept_until = self.usable_until + SECOND;
        table.update(cx, &[self.thumbprint.as_bytes(), self.jti.as_bytes()], |shard| {
            let held = shard.entries().iter().filter(|entry| entry.value == owner).count();
            let no_room = |reason, detail| {
                Err(Refusal::new(reason, format!("{detail}; see `limits.dpop_replay_entries`"))
                    .retry_after(seconds_until(shard.next_expiry().min(kept_until), cx.now)))
            };
            if shard.own().is_some() {
                Err(Refusal::new(
                    Reason::DpopReplayed,
                    format!("the proof with jti {} was seen before", quote(&self.jti)),
                ))
            } else if shard.free() == 0 {
                no_room(Reason::DpopTableFull, "the replay table is full")
            } else if held >= shard.free() {
                no_room(Reason::DpopShareUsed, "this identity has used up its share of the replay table")
            } else {
                shard.put(kept_until, owner);
                Ok(())
            }
        })?
    }
}
