//! Decides what an identity may do: routes and their demands, FHIR, rate limits and OPA.

mod authorize;
mod body;
mod condition;
mod fhir;
pub mod mcp;
pub mod opa;
mod rate_limit;
pub mod route;
mod step_up;

pub use self::{
    authorize::{Permit, authorize},
    body::BodyCheck,
    rate_limit::{Limit, RateCounters, RateLimitStatus},
};
