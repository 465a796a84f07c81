//! Finds the provider's endpoints in its metadata, and makes calls to them.

use super::{
    call_kind::CallKind,
    context::LoginContext,
    protocol::{PAR, REVOCATION, TOKEN, too_slow, unavailable},
};
use crate::{
    base::{
        cache::Key,
        outbound::Call,
        single_flight::{Joined, Leader},
        time::{Millis, SECOND},
    },
    state::remote::discovery::Metadata,
    verdict::{Awaited, NotReady, OutboundCall, Reason, StageResult},
};

impl<'a> LoginContext<'a> {
    pub(super) fn metadata(&self) -> StageResult<&'a Metadata> {
        let found = self.documents.get::<Metadata>(self.cx, self.login.metadata);
        found
            .map(|(metadata, _)| metadata)
            .map_err(|not_ready| not_ready.edit(|refusal| refusal.reason = Reason::LoginUnavailable))
    }

    /// Returns the metadata only if the request need not wait for it.
    pub(super) fn cached_metadata(&self) -> Option<&'a Metadata> {
        self.documents.usable(self.cx, self.login.metadata).map(|(metadata, _)| metadata)
    }

    /// The URL of one of the provider's pages, with `parameters` added to its query.
    pub(super) fn page_url(&self, name: &str, parameters: &[(&str, &str)]) -> StageResult<String> {
        let url = self.metadata()?.endpoint(name, &self.login.network).map_err(unavailable)?.url;
        let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(parameters).finish();
        let separator = if url.target.contains('?') { '&' } else { '?' };
        Ok(format!("{}{}{separator}{query}", url.origin(), url.target))
    }

    pub(super) fn build_call(&self, kind: CallKind, parameters: &[(&str, &str)]) -> StageResult<Call> {
        let name = match kind {
            CallKind::Push => PAR,
            CallKind::CodeExchange | CallKind::Refresh => TOKEN,
            CallKind::Revocation => REVOCATION,
        };
        // `claimgate explain` must not spend a user's code or refresh token, which may work only once.
        if self.cx.host.tracing() && name != PAR {
            return Err(unavailable(format!("`claimgate explain` does not call the {name}")).into());
        }
        let metadata = self.metadata()?;
        let endpoint = metadata.endpoint(name, &self.login.network).map_err(unavailable)?;
        let mut parameters = parameters.to_vec();
        // RFC 8707 wants `resource` in a token request too. Without it, some providers issue a token for
        // their own API.
        let resource = self.login.parameters.iter().filter(|(own, _)| own == "resource" && name == TOKEN);
        parameters.extend(resource.map(|(name, value)| (name.as_str(), value.as_str())));
        let methods = if self.login.dialect.needs_secret_in_form(name) {
            &["client_secret_post".into()]
        } else {
            metadata.list("token_endpoint_auth_methods_supported")
        };
        let client = &self.login.client;
        Ok(Call { timeout: kind.timeout(client.timeout), ..client.post(endpoint, methods, &parameters) })
    }

    /// Gets the right to make the call that `key` stands for. It is pending if another request is making that
    /// call, or if there are too many of its kind.
    pub(super) fn join(&self, kind: CallKind, key: Key, max_wait: Millis) -> StageResult<Leader> {
        let awaited = match self.login.calls.join(kind, key) {
            Joined::Leader(leader) => return Ok(leader),
            Joined::Follower(call) => Awaited::SharedCall { call, max_wait },
            Joined::Queued(call) => Awaited::RoomForCall { call, max_wait },
        };
        Err(NotReady::pending(awaited, too_slow()))
    }

    /// How long a request waits for the provider, unless it has a reason to wait longer.
    pub(super) fn usual_wait(&self) -> Millis {
        self.login.client.timeout + SECOND
    }
}

/// Starts the call, and waits for its answer. The call goes on if the wait ends first.
pub fn wait_for(call: OutboundCall, max_wait: Millis) -> NotReady {
    NotReady::pending(Awaited::NewCall { call, max_wait }, too_slow())
}
