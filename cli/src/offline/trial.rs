//! A request to simulate, and the caller who sends it.

use serde_json::{Map, Value};

use crate::driver::Draft;

pub enum Caller {
    Nobody,
    Token(Token),
    /// A browser that is signed in, with these claims.
    Session(Token),
    /// The id of a key's record.
    Key(String),
}

pub struct Token {
    pub claims: Map<String, Value>,
    /// The name of the issuer.
    pub issuer: Option<String>,
    /// It is bound to a key, and comes with a DPoP proof.
    pub is_bound: bool,
}

pub struct Trial {
    pub draft: Draft,
    pub body: Vec<u8>,
    pub caller: Caller,
    /// What OPA says if it is asked.
    pub opa_allows: Option<bool>,
    /// How often the request is sent. The last verdict counts.
    pub repeat: u64,
}
