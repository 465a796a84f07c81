//! Signature verification: by the host where it can, and in the module otherwise.

use super::{Jws, PublicKey, portable::Material};
use crate::{
    base::{host::SignatureCheck, json::Object},
    settings::Algorithm,
    verdict::{Counter, Host},
};

/// Tokens signed by keys that were thrown away, with the public key as payload.
const PROBES: [(Algorithm, &str); 2] = [
    (Algorithm::RS256, include_str!("probe_rs256.txt")),
    (Algorithm::ES256, include_str!("probe_es256.txt")),
];

#[derive(Clone, Copy)]
pub struct Verifiers {
    pub uses_host: bool,
}

impl Verifiers {
    pub const PORTABLE: Self = Self { uses_host: false };

    /// The host is used only if it admits a good signature and refuses a bad one, for RSA and for ECDSA.
    pub fn probe(host: &dyn Host) -> Self {
        let answers_rightly = |&(algorithm, token): &(Algorithm, &str)| {
            let jws = Jws::decode(token.trim_end().as_bytes()).ok()?;
            let key = PublicKey::from_jwk(&Object::parse(jws.payload()).ok()?).ok()?;
            let ask = |message| by_host(host, &key, algorithm, message, jws.signature());
            Some(ask(jws.signed)? && !ask(b"another message")?)
        };
        Self { uses_host: PROBES.iter().all(|probe| answers_rightly(probe) == Some(true)) }
    }

    pub fn verify(self, host: &dyn Host, key: &PublicKey, algorithm: Algorithm, jws: &Jws<'_>) -> bool {
        // RFC 8017 wants the exact length, and libraries differ in what else they let through.
        let wrong_length =
            matches!(&key.material, Material::Rsa { modulus, .. } if modulus.len() != jws.signature().len());
        if !key.fits(algorithm) || wrong_length {
            return false;
        }
        if self.uses_host
            && let Some(verdict) = by_host(host, key, algorithm, jws.signed, jws.signature())
        {
            host.count(Counter::VerifiedByHost);
            return verdict;
        }
        host.count(Counter::VerifiedInModule);
        key.portable().is_some_and(|key| key.verify(algorithm, jws.signed, jws.signature()))
    }
}

fn by_host(
    host: &dyn Host,
    key: &PublicKey,
    algorithm: Algorithm,
    message: &[u8],
    signature: &[u8],
) -> Option<bool> {
    let public_key = key.spki.as_deref()?;
    let ask = |hash, signature: &[u8]| {
        host.verify_signature(&SignatureCheck { hash, public_key, signature, message })
    };
    match algorithm {
        Algorithm::RS256 => ask("sha256", signature),
        Algorithm::RS384 => ask("sha384", signature),
        Algorithm::RS512 => ask("sha512", signature),
        Algorithm::ES256 => {
            ask("sha256", p256::ecdsa::Signature::from_slice(signature).ok()?.to_der().as_bytes())
        }
        Algorithm::ES384 => {
            ask("sha384", p384::ecdsa::Signature::from_slice(signature).ok()?.to_der().as_bytes())
        }
        Algorithm::ES512 => {
            ask("sha512", p521::ecdsa::Signature::from_slice(signature).ok()?.to_der().as_bytes())
        }
        Algorithm::PS256 | Algorithm::PS384 | Algorithm::PS512 | Algorithm::EdDsa => None,
    }
}
