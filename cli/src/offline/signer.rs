//! Signs with a key that lives as long as the command.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use ed25519_compact::{KeyPair, Seed};
use jwt_compact::{AlgorithmExt, Claims, Header, alg::Ed25519};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::{failure::Failure, report::Report, system};

pub struct Signer(KeyPair);

pub fn digest(text: &str) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(Sha256::digest(text))
}

impl Signer {
    pub fn new() -> Result<Self, Failure> {
        Ok(Self(KeyPair::from_seed(Seed::new(system::random()?))))
    }

    /// Returns the public key. Its members are in the order that RFC 7638 requires for a thumbprint.
    pub fn jwk(&self) -> Value {
        json!({"crv": "Ed25519", "kty": "OKP", "x": BASE64_URL_SAFE_NO_PAD.encode(*self.0.pk)})
    }

    pub fn thumbprint(&self) -> String {
        digest(&self.jwk().to_string())
    }

    /// Signs a JWT. `header` and `claims` must be objects, and this adds `alg` to the header.
    pub fn sign(&self, header: Value, claims: Value) -> Result<String, Report> {
        Ed25519.token(&Header::new(header), &Claims::new(claims), &self.0.sk).map_err(|error| {
            Report::error(
                format!("these claims cannot be signed: {error}"),
                "write the claims as a JSON object",
            )
        })
    }
}
