//! Server nonces. Each is a MAC of a period of time, so replicas with one secret share no state.

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use subtle::ConstantTimeEq;

use crate::{
    base::{text::base64url, time::Millis},
    settings::{self, Environment, Error, Within},
    verdict::{Context, Reason, Refusal},
};

const SECRET_BYTES: usize = 16;

pub struct Nonces {
    mac: Hmac<Sha256>,
    period: Millis,
}

impl Nonces {
    pub fn compile(settings: &settings::Nonce, environment: Environment<'_>) -> Result<Self, Error> {
        let secret = environment.secret(&settings.secret_env).at("secret_env")?;
        let mac = Hmac::new_from_slice(secret.as_bytes()).ok().filter(|_| secret.len() >= SECRET_BYTES);
        let too_short = || {
            Error::new(
                format!("the secret is shorter than {SECRET_BYTES} bytes"),
                "generate a secret with `openssl rand -hex 32`",
            )
        };
        Ok(Self {
            mac: mac.ok_or_else(too_short).at("secret_env")?,
            period: settings.period.positive().at("period")?,
        })
    }

    fn nonce(&self, period: u64) -> String {
        base64url(
            self.mac
                .clone()
                .chain_update(b"claimgate dpop nonce")
                .chain_update(period.to_be_bytes())
                .finalize()
                .into_bytes(),
        )
    }

    /// Accepts this period's nonce, the last one's, and the next one's from a replica whose clock is ahead.
    /// Returns the current nonce where the client holds an older one.
    pub fn check(&self, cx: &Context<'_>, presented: Option<&str>) -> Result<Option<String>, Refusal> {
        let period = cx.now / self.period;
        let current = self.nonce(period);
        let is = |nonce: &str| {
            presented.is_some_and(|presented| presented.as_bytes().ct_eq(nonce.as_bytes()).into())
        };
        let is_last = !is(&current) && is(&self.nonce(period.saturating_sub(1)));
        let passed = is_last || is(&current) || is(&self.nonce(period + 1));
        let outcome = cx.check("proof nonce", passed, Reason::DpopNonceRequired, &|| {
            let actual = if passed {
                "a current nonce"
            } else {
                presented.map_or("none", |_| "an expired or unknown nonce")
            };
            ("a current nonce".into(), actual.into())
        });
        match outcome {
            Ok(()) => Ok(is_last.then_some(current)),
            Err(refusal) => Err(refusal.with_header("dpop-nonce", current)),
        }
    }
}
