//! Requires a stronger or more recent sign-in, which a client can obtain by itself (RFC 9470).

use super::requirement::check_scope;
use crate::{
    base::{
        text::quote_all,
        time::{Millis, SECOND, format_duration, format_instant, from_numeric_date},
    },
    identity::{Identity, IdentityHeaders},
    settings::{self, Error, Within, each},
    verdict::{Context, ErrorInfo, Reason, Refusal},
};

pub struct StepUp {
    acr: Vec<String>,
    max_age: Option<Millis>,
    /// The indices of `acr` and `auth_time` in `Identity::tested`.
    positions: [usize; 2],
}

impl StepUp {
    pub fn compile(
        settings: &settings::StepUp,
        identity_headers: &mut IdentityHeaders,
    ) -> Result<Self, Error> {
        if settings.acr.is_empty() && settings.max_age.is_none() {
            return Err(Error::new("this requirement is empty", "set `acr` or `max_age`"));
        }
        let unfit = |_| {
            Error::new(
                settings::NOT_FOR_CHALLENGE,
                "write each value as a separate item, in ASCII without spaces or quotes",
            )
        };
        each("acr", &settings.acr, |value| check_scope(value).map_err(unfit))?;
        Ok(Self {
            acr: settings.acr.to_vec(),
            max_age: settings.max_age.map(settings::Duration::positive).transpose().at("max_age")?,
            positions: ["acr", "auth_time"].map(|claim| identity_headers.tested_claim(&claim.into())),
        })
    }

    pub fn check(&self, cx: &Context<'_>, identity: &Identity) -> Result<(), Refusal> {
        let [acr, auth_time] =
            self.positions.map(|position| identity.tested.get(position).map_or(&[][..], Vec::as_slice));
        let with_info = |refusal: Refusal| refusal.with_info(self.info());
        if !self.acr.is_empty() {
            let is_enough = acr.iter().any(|value| self.acr.contains(value));
            cx.check("acr", is_enough, Reason::StepUpRequired, &|| {
                (format!("one of {}", quote_all(&self.acr)), quote_all(acr))
            })
            .map_err(with_info)?;
        }
        let Some(max_age) = self.max_age else { return Ok(()) };
        let signed_in = auth_time.first().and_then(|seconds| seconds.parse().ok()).map(from_numeric_date);
        // `auth_time` is in whole seconds, so one second is added. A time far ahead of our clock is not believed.
        let is_recent =
            signed_in.is_some_and(|at| cx.now < at + SECOND + max_age && at < cx.now + 300 * SECOND);
        cx.check("auth_time", is_recent, Reason::StepUpRequired, &|| {
            (
                format!("within the last {}", format_duration(max_age)),
                signed_in.map_or_else(|| "none".into(), format_instant),
            )
        })
        .map_err(with_info)
    }

    pub fn info(&self) -> ErrorInfo {
        ErrorInfo::SignIn { acr: self.acr.clone(), max_age: self.max_age.map(|age| age / SECOND) }
    }
}
