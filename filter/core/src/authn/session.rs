//! Browser sessions: the kind of credential that is our own encrypted cookie, and the sign-in that leads to
//! one.
//!
//! Each module uses only those that come before it in this list:
//!
//! - formats and names: `record`, `seal`, `site`, `call_kind`, `refresh_store`
//! - what providers say and expect: `protocol`, `dialect`
//! - the configuration, one request: `login`, `context`
//! - a request's cookies and calls: `jar`, `provider`
//! - a session's identity and tokens: `scopes`, `claims`, `refresh`
//! - what the engine calls: `authenticate`, `sign_in`, `callback` and `logout`

mod authenticate;
mod call_kind;
mod callback;
mod claims;
mod context;
mod dialect;
mod jar;
mod login;
mod logout;
mod protocol;
mod provider;
mod record;
mod refresh;
mod refresh_store;
mod scopes;
mod seal;
mod sign_in;
mod site;

pub use self::{
    authenticate::Sessions,
    claims::OpenedSession,
    context::{LoginContext, Redirect},
    jar::has_session,
    login::{Login, LoginEndpoint},
    record::LoginRequirements,
    sign_in::{PushedRequest, sign_in_can_help},
    site::is_ours,
};
