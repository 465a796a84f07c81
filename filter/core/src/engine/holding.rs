//! The one way in which a body is held until it is checked.

use super::{Admission, Decision, Engine, waiting::RequestState};
use crate::{
    base::request::Request,
    verdict::{Context, Host},
};

/// The part of a body that has come so far.
#[derive(Clone, Copy)]
pub struct Body {
    pub bytes: usize,
    pub is_complete: bool,
}

#[must_use]
pub enum BodyVerdict {
    Flows,
    /// Hold it back, and ask again when more has come.
    Held,
    /// This decision takes the place of the admission.
    Overturned(Box<Decision>),
}

impl Engine {
    /// Says what to do with an admitted request's body. `read` is called only for all of one that is needed.
    pub fn judge_body(
        &mut self,
        host: &dyn Host,
        request: &Request<'_>,
        admission: &mut Admission,
        body: Body,
        read: impl FnOnce() -> Vec<u8>,
    ) -> BodyVerdict {
        let Some(check) = &admission.body_check else { return BodyVerdict::Flows };
        let fits = body.bytes <= check.most_bytes();
        if fits && !body.is_complete {
            return BodyVerdict::Held;
        }
        // A host that gives less than it holds must not make the rest pass unread.
        let whole = fits.then(read).filter(|whole| whole.len() == body.bytes);
        self.check_body(host, request, admission, whole.as_deref())
            .map_or(BodyVerdict::Flows, |decision| BodyVerdict::Overturned(Box::new(decision)))
    }

    /// Checks the whole body that an [`Admission`] asked to see, and returns the decision that takes its place, if any.
    /// A body over the limit is given as `None`.
    pub fn check_body(
        &mut self,
        host: &dyn Host,
        request: &Request<'_>,
        admission: &mut Admission,
        body: Option<&[u8]>,
    ) -> Option<Decision> {
        let check = admission.body_check.take()?;
        let cx = Context::new(host);
        match body.map_or_else(|| Err(check.too_large()), |body| check.check(request, body)) {
            Ok(messages) => {
                let request_state = RequestState {
                    till: admission.till,
                    messages: Some(messages?.into()),
                    ..RequestState::default()
                };
                Some(self.run(&cx, request, request_state))
            }
            Err(refusal) => Some(self.conclude(&cx, request).refuse(refusal, admission.prepared.clone())),
        }
    }
}
