//! The exit codes, and the error that ends a command.

use std::fmt::Display;

use crate::report::Report;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Success = 0,
    Negative = 1,
    Usage = 2,
    Invalid = 3,
    Unavailable = 4,
}

#[derive(Debug)]
pub struct Failure {
    pub exit: Exit,
    pub report: Report,
}

impl Failure {
    pub fn new(exit: Exit, problem: impl Display, remedy: impl Display) -> Self {
        Self { exit, report: Report::error(problem, remedy) }
    }
}

impl From<Report> for Failure {
    fn from(report: Report) -> Self {
        Self { exit: Exit::Invalid, report }
    }
}
