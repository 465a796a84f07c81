//! The locations in which a request can carry a credential.

use std::borrow::Cow;

use super::websocket;
use crate::{
    base::{
        cookies,
        request::{Request, parameter_values},
        text::{before, is_token, percent_decode, quote},
    },
    identity::IdentityHeaders,
    settings::{Error, KeySource, TokenSource, each},
};

const API_KEY: &str = "x-api-key";

#[derive(Clone, PartialEq, Eq)]
pub enum CredentialLocation {
    Authorization,
    Header(Cow<'static, str>),
    Cookie(String),
    Query(String),
    Subprotocol,
}

impl CredentialLocation {
    pub fn of_tokens(
        sources: &[TokenSource],
        identity_headers: &IdentityHeaders,
    ) -> Result<Vec<Self>, Error> {
        each("token_from", sources, |source| match source {
            TokenSource::Authorization => Ok(Self::Authorization),
            TokenSource::WebsocketProtocol => Ok(Self::Subprotocol),
            TokenSource::Header(name) => Self::header(name, identity_headers),
            TokenSource::Cookie(name) => checked(name).map(Self::Cookie),
            TokenSource::Query(name) => checked(name).map(Self::Query),
        })
    }

    /// Compiles the locations of API keys, except `Authorization`, which is always read.
    pub fn of_keys(sources: &[KeySource], identity_headers: &IdentityHeaders) -> Result<Vec<Self>, Error> {
        let locations = each("from", sources, |source| match source {
            KeySource::Authorization | KeySource::Bearer => Ok(None),
            KeySource::Header(name) => Self::header(name, identity_headers).map(Some),
            KeySource::Cookie(name) => checked(name).map(|name| Some(Self::Cookie(name))),
        })?;
        Ok(locations.into_iter().flatten().collect())
    }

    fn header(name: &str, identity_headers: &IdentityHeaders) -> Result<Self, Error> {
        let name = checked(name)?.to_ascii_lowercase();
        match name.as_str() {
            API_KEY => Ok(Self::Header(API_KEY.into())),
            "authorization" => Err(Error::new(
                "the Authorization header cannot be used as a custom header",
                "write `authorization`, without `header`",
            )),
            _ if name == "cookie" || name == "sec-websocket-protocol" || !identity_headers.is_free(&name) => {
                Err(Error::new(
                    format!("the header {} is already used for something else", quote(&name)),
                    "choose a header that contains only the credential",
                ))
            }
            _ => Ok(Self::Header(name.into())),
        }
    }

    /// Returns the header's name, if the credential is all that the header holds.
    pub fn whole_header(&self) -> Option<Cow<'static, str>> {
        match self {
            Self::Authorization => Some("authorization".into()),
            Self::Header(name) => Some(name.clone()),
            Self::Cookie(_) | Self::Query(_) | Self::Subprotocol => None,
        }
    }

    pub fn uses_header(&self, header: &str) -> bool {
        match self {
            Self::Cookie(_) => header == "cookie",
            Self::Subprotocol => header == websocket::HEADER,
            _ => self.whole_header().is_some_and(|own| own == header),
        }
    }

    /// Visits each value that is not empty. `Authorization` has schemes, so `Presented` reads it separately.
    pub fn visit<'a>(&self, request: &Request<'a>, mut visit: impl FnMut(Cow<'a, [u8]>)) {
        // Signing out often leaves an empty cookie, and generated clients send empty headers for unset keys.
        let mut visit = |value: Cow<'a, [u8]>| {
            if !value.is_empty() {
                visit(value);
            }
        };
        match self {
            Self::Authorization => {}
            Self::Header(name) => request.all(name).for_each(|value| visit(value.trim_ascii().into())),
            Self::Cookie(name) => cookies::all(request)
                .filter(|(own, _)| *own == name.as_bytes())
                .for_each(|(_, value)| visit(percent_decode(value))),
            Self::Query(name) => parameter_values(request.query, name).for_each(visit),
            Self::Subprotocol => websocket::tokens(request).into_iter().for_each(visit),
        }
    }
}

fn checked(name: &str) -> Result<String, Error> {
    let error = || {
        Error::new(
            format!("{} is not a valid name", quote(name)),
            "write it without spaces, colons or equals signs",
        )
    };
    is_token(name).then(|| name.to_owned()).ok_or_else(error)
}

/// Splits an `Authorization` value into its scheme and its credential.
pub fn split_scheme(value: &[u8]) -> (&[u8], &[u8]) {
    let scheme = before(value, b' ');
    (scheme, value.get(scheme.len()..).unwrap_or_default().trim_ascii_start())
}

/// Clients often write `Bearer` before a token, wherever they put it.
pub fn without_bearer(value: Cow<'_, [u8]>) -> Cow<'_, [u8]> {
    if !value.get(..7).is_some_and(|start| start.eq_ignore_ascii_case(b"bearer ")) {
        return value;
    }
    match value {
        Cow::Borrowed(value) => split_scheme(value).1.into(),
        Cow::Owned(value) => split_scheme(&value).1.to_vec().into(),
    }
}
