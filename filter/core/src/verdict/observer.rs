//! Where counters, log lines and traces go, and the [`Host`] trait that joins all parts of a host.

use super::Counter;
use crate::base::host::{Clock, Connection, Store, Verifier};

pub trait Host: Clock + Store + Verifier + Connection + Observer {}

impl<T: Clock + Store + Verifier + Connection + Observer> Host for T {}

pub trait Observer {
    fn log(&self, level: Level, message: &str);
    fn count(&self, counter: Counter);
    /// Whether [`Observer::trace`] is to be called, which costs the formatting of every check.
    fn tracing(&self) -> bool {
        false
    }
    fn trace(&self, _check: Check) {}
    /// A new request begins, so the checks so far belong to an earlier one.
    fn restart_trace(&self) {}
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Info,
    Warn,
}

/// One comparison that the engine made.
#[derive(Clone, Debug, serde::Serialize)]
pub struct Check {
    pub name: &'static str,
    pub passed: bool,
    pub expected: String,
    pub actual: String,
}
