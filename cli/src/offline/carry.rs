//! Puts a throw-away credential where the request's route looks first.

use claimgate_core::{
    config::settings::{KeySource, TokenSource},
    time::{Millis, SECOND},
};
use serde_json::json;

use super::{Caller, Guard, Stage, Trial, mint::digest};
use crate::{driver::Draft, report::Report};

impl Stage {
    /// A proof needs a number that is new, and the nonce if the filter has named one.
    pub(super) fn dress(
        &self,
        trial: &Trial,
        guard: Option<&Guard>,
        now: Millis,
        (number, nonce): (u64, Option<&str>),
    ) -> Result<Draft, Report> {
        let (settings, mut draft) = (&self.survey.settings, trial.draft.clone());
        match &trial.caller {
            // A session's cookies come from a sign-in, and are the same for each request.
            Caller::Nobody | Caller::Session(_) => {}
            Caller::Key(id) => {
                // The id is not repeated: it may be the key itself.
                let key = self.keys.get(id).ok_or_else(|| {
                    let remedy = "give the id of a record in `api_keys.keys`, or in `fetched.api_keys`";
                    Report::error("no key has this id", remedy)
                })?;
                add_key(&mut draft, key, settings.api_keys.as_ref().and_then(|keys| keys.from.first()));
            }
            Caller::Token(described) if described.is_bound => {
                let token = self.token(described, guard, now)?;
                let own = format!("{}://{}", draft.scheme, draft.authority);
                let origin = settings.dpop.origins.first().filter(|_| draft.authority == "localhost");
                let htu = format!("{}{}", origin.unwrap_or(&own).trim_end_matches('/'), draft.path());
                let claims = json!({
                    "jti": number.to_string(), "htm": draft.method, "htu": htu, "iat": now / SECOND,
                    "ath": digest(&token), "nonce": nonce,
                });
                let proof = self.client.sign(json!({"typ": "dpop+jwt", "jwk": self.client.jwk()}), claims)?;
                add(&mut draft, "authorization", format!("DPoP {token}"));
                add(&mut draft, "dpop", proof);
            }
            Caller::Token(described) => {
                let own = guard.and_then(|guard| self.survey.route(guard)?.token_from.first());
                add_token(
                    &mut draft,
                    &self.token(described, guard, now)?,
                    own.or(settings.token_from.first()),
                );
            }
        }
        Ok(draft)
    }
}

fn add(draft: &mut Draft, name: &str, value: String) {
    draft.headers.push((name.to_ascii_lowercase(), value));
}

fn add_key(draft: &mut Draft, key: &str, source: Option<&KeySource>) {
    match source {
        None | Some(KeySource::Authorization) => add(draft, "authorization", format!("ApiKey {key}")),
        Some(KeySource::Bearer) => add(draft, "authorization", format!("Bearer {key}")),
        Some(KeySource::Header(name)) => add(draft, name, key.into()),
        Some(KeySource::Cookie(name)) => add(draft, "cookie", format!("{name}={key}")),
    }
}

fn add_token(draft: &mut Draft, token: &str, source: Option<&TokenSource>) {
    match source {
        None | Some(TokenSource::Authorization) => add(draft, "authorization", format!("Bearer {token}")),
        Some(TokenSource::Header(name)) => add(draft, name, token.into()),
        Some(TokenSource::Cookie(name)) => add(draft, "cookie", format!("{name}={token}")),
        Some(TokenSource::Query(name)) => {
            let separator = if draft.target.contains('?') { '&' } else { '?' };
            draft.target += &format!("{separator}{}={token}", name.replace('%', "%25").replace('&', "%26"));
        }
        Some(TokenSource::WebsocketProtocol) => {
            add(draft, "upgrade", "websocket".into());
            add(draft, "sec-websocket-protocol", format!("bearer, {token}"));
        }
    }
}
