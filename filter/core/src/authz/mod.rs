//! Decides what an identity may do: routes and their requirements, FHIR, rate limits and OPA.

mod authorize;
mod body;
mod condition;
mod fhir;
mod json_rpc;
pub mod matching;
pub mod mcp;
pub mod opa;
mod rate_limit;
mod requirement;
pub mod route;
mod step_up;

pub use self::{
    authorize::{Permit, authorize, authorize_messages},
    body::BodyCheck,
    rate_limit::{Limit, RateCounters, RateLimitStatus},
    requirement::{RequiredNames, check_scope},
};
