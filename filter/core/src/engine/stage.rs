//! Where a request stands: its stage, and what it has gathered so far.

use std::rc::Rc;

use super::{
    response::ResponseHeaders,
    wait::{Queue, WaitState},
};
use crate::{
    authn::{
        Basis,
        dpop::VerifiedProof,
        session::{LoginEndpoint, PushedRequest},
    },
    authz::{
        BodyCheck, Downstream, Permit,
        mcp::{McpBody, MetRule},
        route::RouteMatch,
    },
    base::{single_flight::SharedCall, time::Millis, wait_queue::WaitSlot},
    identity::PreparedIdentity,
    reply::Reply,
    settings::Mode,
    state::fleet::Charge,
    upstream::UpstreamHeaders,
    verdict::{FetchTicket, OutboundCall, Refusal, WaitHistory},
};

/// The stages that follow routing, in their order. Each holds only what is valid in it.
///
/// A stage that is pending runs again when its wait is over, and no earlier stage does. So a stage spends
/// at most one thing, such as one hit of one rate limit, and spends it only when it completes.
pub enum Stage {
    /// Counts the request against one of the route's limits that need no identity.
    LimitAddress(NextLimit),
    Authenticate,
    /// Records a DPoP proof with the fleet's service. This proxy has recorded it already.
    SpendProofInFleet {
        caller: Rc<PreparedIdentity>,
        proof: Box<VerifiedProof>,
        charge: Charge,
    },
    /// Counts the request against one of the route's other limits.
    LimitCaller {
        caller: Rc<PreparedIdentity>,
        next: NextLimit,
    },
    Authorize(Rc<PreparedIdentity>),
    /// Checks the body. The headers have been forwarded, because Envoy passes us no body before that.
    ReadBody {
        permit: Option<Permit>,
        check: Box<dyn BodyCheck>,
    },
    /// Checks an MCP request that has no credential: first its headers, and later its messages.
    AuthorizeAnonymousMcp,
    /// Checks the credential once more, because the body took long to arrive.
    Reauthenticate,
    AuthorizeMessages(Permit),
    /// Counts one message of an MCP request against one limit of its tool, resource or prompt.
    LimitMessage {
        permit: Permit,
        rules: Rc<[MetRule]>,
        next: NextLimit,
    },
    /// Makes one of the calls to OPA.
    AskPolicy {
        permit: Permit,
        number: usize,
        call: Option<Rc<SharedCall>>,
    },
    /// Gets the credentials that the application receives from us.
    UpstreamCredential(Permit),
    /// Lets the request continue. It has no permit if its route needs no identity.
    Forward(Option<Permit>),

    /// Checks the credential of an open stream again, on a route with `close_streams`.
    Recheck,
    KeepOpen,

    /// Serves one of the endpoints under `login.path`.
    ServeLogin {
        endpoint: LoginEndpoint,
        pushed: Option<Box<PushedRequest>>,
    },
    /// Serves `cache_refresh`. It has tickets once it has asked for the fetches.
    RefreshDocuments(Option<Vec<FetchTicket>>),
    /// Gives the other workers the time to see the refreshed documents.
    AwaitWorkers(Reply),
    /// The filter answers the request itself.
    Answer(Reply),

    /// The request was denied before authentication. Shadow mode forwards it, so it should get its identity.
    IdentifyInShadow(Refusal),
    /// The request was denied, and is a browser's navigation that can be sent to the identity provider.
    SignIn {
        refusal: Refusal,
        pushed: Option<Box<PushedRequest>>,
    },
    Deny(Refusal),
}

/// One limit in a list of rate limits.
#[derive(Default)]
pub struct NextLimit {
    pub index: usize,
    pub charge: Charge,
    /// The limit has `mode: shadow`, so its refusal does not end the request.
    pub is_shadow: bool,
}

impl NextLimit {
    pub fn following(&self) -> Self {
        Self { index: self.index + 1, ..Self::default() }
    }
}

impl Stage {
    /// The queue in which this stage waits for the work of others.
    pub fn queue(&self) -> Queue {
        match self {
            Self::SignIn { .. } | Self::ServeLogin { endpoint: LoginEndpoint::Login, .. } => Queue::SignIn,
            Self::ServeLogin { endpoint: LoginEndpoint::Callback, .. } => Queue::Callback,
            Self::Recheck => Queue::Recheck,
            _ => Queue::General,
        }
    }
}

/// What a request carries through all its stages, so that no outcome can drop it.
#[derive(Default)]
pub struct RequestState {
    /// `None` if the path could not be matched. The default rule then stands in.
    pub route: Option<RouteMatch>,
    /// The route's mode, or a stricter one if the request could belong to another route too.
    pub mode: Mode,
    /// The refusal of the first rate limit in shadow mode that the request exceeded.
    pub shadowed_limit: Option<Box<Refusal>>,
    pub downstream: Downstream,
    /// Set once the identity is proven and not revoked.
    pub caller: Option<Rc<PreparedIdentity>>,
    /// When the credential was checked, and when it expires.
    pub authenticated_at: Millis,
    pub expires_at: Option<Millis>,
    pub basis: Basis,
    /// Set on a route with `mcp` in `enforce` mode, once the request's headers have been checked.
    pub mcp: Option<McpBody>,
    pub upstream: UpstreamHeaders,
    pub response_headers: ResponseHeaders,
    /// Set once a request on a route with `close_streams` has been forwarded.
    pub stream: Option<OpenStream>,
    /// The request's headers have gone on to the application, and only its body is held.
    pub has_forwarded_headers: bool,
    /// The request has waited in some stage.
    pub has_waited: bool,
    /// The request has been counted in `claimgate_requests_held`.
    pub is_counted_as_held: bool,
    pub history: WaitHistory,
}

pub struct OpenStream {
    pub opened_at: Millis,
    pub _slot: Option<WaitSlot>,
}

impl RequestState {
    /// Whether this is an MCP request whose messages are in the body that is still to come.
    pub fn has_unread_messages(&self) -> bool {
        self.mcp.as_ref().is_some_and(McpBody::is_unread)
    }

    /// Returns when an open stream's credential expires. Clock skew counts only for a stream that was opened
    /// within it, which would otherwise be allowed and closed again and again.
    pub fn stream_ends_at(&self) -> Option<Millis> {
        let (caller, stream) = self.caller.as_ref().zip(self.stream.as_ref())?;
        caller.identity.expires_at.filter(|at| *at > stream.opened_at).or(self.expires_at)
    }
}

/// A request that waits. Dropping it frees everything that it holds.
pub struct Suspended {
    pub stage: Stage,
    pub state: RequestState,
    pub wait: WaitState,
    /// The call that the request waits for, until the host takes it to make it.
    pub call: Option<OutboundCall>,
}
