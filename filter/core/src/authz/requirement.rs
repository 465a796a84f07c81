//! The scopes, roles or groups that a rule requires.

use crate::{
    base::text::{Text, fits_scope, holds, quote},
    settings::{self, Either, Error, Filled},
};

#[derive(Default)]
pub struct RequiredNames {
    pub all_of: Vec<String>,
    pub any_of: Vec<String>,
}

impl RequiredNames {
    pub(super) fn all(names: Vec<String>) -> Self {
        Self { all_of: names, any_of: Vec::new() }
    }

    pub(super) fn any(names: Vec<String>) -> Self {
        Self { all_of: Vec::new(), any_of: names }
    }

    /// `plain` says what a plain list means.
    pub(super) fn compile(
        settings: &Either<Filled<String>, settings::Needs>,
        plain: fn(Vec<String>) -> Self,
    ) -> Result<Self, Error> {
        match settings {
            Either::Short(names) => Ok(plain(names.to_vec())),
            Either::Long(needs) if needs.all_of.is_empty() && needs.any_of.is_empty() => {
                Err(Error::new("this requirement is empty", "set `all_of` or `any_of`"))
            }
            Either::Long(needs) => Ok(Self { all_of: needs.all_of.to_vec(), any_of: needs.any_of.to_vec() }),
        }
    }

    pub(super) fn of_scopes(self) -> Result<Self, Error> {
        self.all_of.iter().chain(&self.any_of).try_for_each(|scope| check_scope(scope))?;
        Ok(self)
    }

    pub fn is_empty(&self) -> bool {
        self.all_of.is_empty() && self.any_of.is_empty()
    }

    /// Returns a smallest set that would pass: all of `all_of`, and one of `any_of`, preferably one that is held.
    pub fn sufficient(&self, held: &[Text]) -> Vec<String> {
        let alternative = self.any_of.iter().find(|name| holds(held, name)).or(self.any_of.first());
        self.all_of.iter().chain(alternative).cloned().collect()
    }
}

/// Scopes are repeated in challenges, whose syntax limits them (RFC 6749, section 3.3).
pub fn check_scope(scope: &str) -> Result<(), Error> {
    if scope.is_empty() || !fits_scope(scope) {
        let remedy = "write each scope as a separate item, in ASCII without spaces, quotes or backslashes";
        return Err(Error::new(format!("{} is not a valid scope", quote(scope)), remedy));
    }
    Ok(())
}
