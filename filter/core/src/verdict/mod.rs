//! Why a request is refused, and how checks are made and counted.

mod check;
mod metrics;
mod observer;
mod reason;
mod refusal;

pub(crate) use self::reason::ErrorClass;
pub use self::{
    check::Context,
    metrics::Counter,
    observer::{Check, Host, Level, Observer},
    reason::Reason,
    refusal::{Awaited, Caller, DocumentId, ErrorInfo, OnAnswer, Refusal},
};
