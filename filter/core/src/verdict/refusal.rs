//! A refusal on its way through the pipeline, before it becomes a reply and an audit event.

use std::{
    fmt,
    ops::{Deref, DerefMut},
    rc::Rc,
};

use super::{Host, Reason};
use crate::base::{
    outbound::{Answer, Call},
    single_flight::{Leader, SharedCall},
    time::Millis,
};

/// Who made a request, as far as is known. Only `method`, `kid` and `key_id` can come from an
/// unverified credential.
#[derive(Clone, Debug, Default)]
pub struct Caller<S = String> {
    pub method: Option<&'static str>,
    pub subject: Option<S>,
    pub issuer: Option<S>,
    pub client: Option<S>,
    pub tenant: Option<S>,
    pub kid: Option<S>,
    pub jti: Option<S>,
    pub key_id: Option<S>,
}

/// A remote document, by its place among those of the configuration.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DocumentId(pub(crate) usize);

/// Boxed, so that a `Result` stays small on the path that admits.
pub struct Refusal(Box<RefusalData>);

pub struct RefusalData {
    pub reason: Reason,
    /// For the operator: what was expected and what was found. It never holds a credential.
    pub detail: String,
    pub info: ErrorInfo,
    pub caller: Caller,
    pub headers: Vec<(&'static str, String)>,
    /// What could change the verdict. The refusal stands if the request cannot wait for that.
    pub awaits: Option<Awaited>,
    /// For an awaited call whose answer must not be lost with its request.
    pub on_answer: Option<OnAnswer>,
    /// The MCP tool whose call is refused.
    pub tool: Option<String>,
    /// The page that a sign-in which failed was for.
    pub return_to: Option<String>,
}

pub type OnAnswer = Box<dyn FnOnce(&dyn Host, &Answer)>;

/// Once it is over, the request goes through the pipeline again.
pub enum Awaited {
    /// The next copy of a remote document.
    Document(DocumentId),
    /// A call that this request has to make, and that others may join.
    Call(Box<Call>, Leader),
    /// Another request's call, for so long at most.
    SharedCall(Rc<SharedCall>, Millis),
    /// News from another worker in shared data. It is looked for so often, and for so long at most.
    Store { every: Millis, longest: Millis },
}

/// What the client is told besides the reason.
#[derive(Debug)]
pub enum ErrorInfo {
    Unstated,
    Claim(String),
    Scopes(Vec<String>),
    Role {
        required: Vec<String>,
        held: Vec<String>,
    },
    /// Values of `acr` that would do, and the longest time since signing in, in seconds.
    SignIn {
        acr: Vec<String>,
        max_age: Option<u64>,
    },
    /// The policy's own words.
    Message(String),
    /// Where a browser can put it right.
    Redirect(String),
}

impl Refusal {
    pub fn new(reason: Reason, detail: impl Into<String>) -> Self {
        Self(Box::new(RefusalData {
            reason,
            detail: detail.into(),
            info: ErrorInfo::Unstated,
            caller: Caller::default(),
            headers: Vec::new(),
            awaits: None,
            on_answer: None,
            tool: None,
            return_to: None,
        }))
    }

    pub fn missing_claim(name: &str) -> Self {
        let detail = format!("the token has no {} claim", crate::base::text::quote(name));
        Self::new(Reason::MissingClaim, detail).with_info(ErrorInfo::Claim(name.to_owned()))
    }

    pub fn with_info(mut self, info: ErrorInfo) -> Self {
        self.info = info;
        self
    }

    pub fn by(mut self, caller: Caller) -> Self {
        self.caller = caller;
        self
    }

    pub fn with_header(mut self, name: &'static str, value: String) -> Self {
        self.headers.push((name, value));
        self
    }

    pub fn about_tool(mut self, name: &str) -> Self {
        self.tool = Some(name.to_owned());
        self
    }

    pub fn with_cookies(mut self, cookies: impl IntoIterator<Item = String>) -> Self {
        self.headers.extend(cookies.into_iter().map(|cookie| ("set-cookie", cookie)));
        self
    }

    pub fn on_answer(mut self, record: impl FnOnce(&dyn Host, &Answer) + 'static) -> Self {
        self.on_answer = Some(Box::new(record));
        self
    }

    pub fn retry_after(self, seconds: u64) -> Self {
        self.with_header("retry-after", seconds.to_string())
    }

    pub fn awaiting(mut self, document: Option<DocumentId>) -> Self {
        self.awaits = document.map(Awaited::Document);
        self
    }

    pub fn unless(mut self, awaited: Awaited) -> Self {
        self.awaits = Some(awaited);
        self
    }
}

impl fmt::Debug for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.reason.name(), self.detail)
    }
}

impl Deref for Refusal {
    type Target = RefusalData;

    fn deref(&self) -> &RefusalData {
        &self.0
    }
}

impl DerefMut for Refusal {
    fn deref_mut(&mut self) -> &mut RefusalData {
        &mut self.0
    }
}
