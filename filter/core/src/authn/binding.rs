//! The `cnf` claim, which binds a token to a DPoP key (RFC 9449) or a client certificate (RFC 8705).

use std::cell::OnceCell;

use sha2::{Digest, Sha256};

use crate::{
    base::{
        json::Object,
        text::{base64url, quote, quote_all, quote_or_none},
    },
    verdict::{Context, Reason, Refusal},
};

/// Keycloak's note beside `jkt`, which names no key.
const ANNOTATION: &str = "kc-jkt-type";

#[derive(Default)]
pub struct Binding {
    pub key_thumbprint: Option<String>,
    certificate_thumbprint: Option<String>,
    token_hash: OnceCell<String>,
}

impl Binding {
    pub fn read(claims: &Object<'_>) -> Result<Self, Refusal> {
        let Some(cnf) = claims.get("cnf") else { return Ok(Self::default()) };
        let unsupported = |what: String| Refusal::new(Reason::UnsupportedConfirmation, format!("cnf {what}"));
        let cnf = cnf.object().map_err(|error| unsupported(error.to_string()))?;
        let (key_thumbprint, certificate_thumbprint) =
            (cnf.string("jkt").map(String::from), cnf.string("x5t#S256").map(String::from));
        let understood = key_thumbprint.iter().chain(&certificate_thumbprint).count();
        if understood == 0 || understood != cnf.names().filter(|name| *name != ANNOTATION).count() {
            return Err(unsupported(format!(
                "has {}; only jkt and x5t#S256 can be checked",
                quote_all(cnf.names())
            )));
        }
        Ok(Self { key_thumbprint, certificate_thumbprint, token_hash: OnceCell::new() })
    }

    pub fn check_certificate(&self, cx: &Context<'_>) -> Result<(), Refusal> {
        let Some(bound) = self.certificate_thumbprint.as_deref() else { return Ok(()) };
        let digest = cx.host.certificate_sha256().and_then(|digest| hex::decode(digest).ok());
        let presented = digest.filter(|digest| !digest.is_empty()).map(base64url);
        cx.check(
            "client certificate",
            presented.as_deref() == Some(bound),
            Reason::CertificateMismatch,
            &|| (quote(bound), quote_or_none(presented.as_deref())),
        )
    }

    /// The `ath` that a proof for this token must hold. It is computed once for a cached token.
    pub fn token_hash(&self, token: &[u8]) -> &str {
        self.token_hash.get_or_init(|| base64url(Sha256::digest(token)))
    }
}
