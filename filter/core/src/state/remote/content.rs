//! What a remote document holds. Fetching and sharing are the same for all of them.

use std::{any::Any, rc::Rc};

use crate::{
    base::{limits, pieces::Pieces},
    jose::KeySet,
    verdict::Reason,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DocumentKind {
    Jwks,
    ApiKeys,
    Revocations,
    /// An issuer's discovery document, which lists its endpoints.
    Metadata,
}

impl DocumentKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Jwks => "jwks",
            Self::ApiKeys => "api_keys",
            Self::Revocations => "revoked",
            Self::Metadata => "metadata",
        }
    }

    pub(super) fn reason(self) -> Reason {
        match self {
            Self::Jwks | Self::Metadata => Reason::KeysUnavailable,
            Self::ApiKeys => Reason::ApiKeysUnavailable,
            Self::Revocations => Reason::RevocationsUnavailable,
        }
    }

    pub(super) fn is_list(self) -> bool {
        matches!(self, Self::ApiKeys | Self::Revocations)
    }

    pub(super) fn most_bytes(self) -> usize {
        if self.is_list() { limits::LIST_BYTES } else { limits::JWKS_BYTES }
    }
}

pub type Pages<'a> = &'a mut dyn Iterator<Item = Vec<u8>>;

pub trait Content: Any {
    fn kind() -> DocumentKind
    where
        Self: Sized;

    fn parse(body: Pieces<'_>) -> Result<Self, String>
    where
        Self: Sized;

    /// Returns a packed form to share in place of the body, if parsing the body would cost each worker too much.
    fn pages(&self) -> Option<Vec<&[u8]>> {
        None
    }

    /// Reads the content from shared data. Content without a packed form has its body as the only page.
    fn open(pages: Pages<'_>) -> Option<Self>
    where
        Self: Sized,
    {
        Self::parse(Pieces::whole(&pages.next()?)).ok()
    }

    /// Returns the reason for each unusable part that was left out.
    fn skipped(&self) -> &[String] {
        &[]
    }
}

pub type Parser = fn(Pieces<'_>) -> Result<Rc<dyn Content>, String>;
pub type Opener = fn(Pages<'_>) -> Option<Rc<dyn Content>>;

impl Content for KeySet {
    fn kind() -> DocumentKind {
        DocumentKind::Jwks
    }

    fn parse(body: Pieces<'_>) -> Result<Self, String> {
        Self::parse(body.first).map_err(|error| error.to_string())
    }

    fn skipped(&self) -> &[String] {
        &self.skipped
    }
}
