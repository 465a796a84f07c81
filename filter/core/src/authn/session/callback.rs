//! Completes a sign-in: checks the provider's response, exchanges the code, and sets the session's cookies.

use super::{
    authenticate::Sessions,
    call_kind::CallKind,
    claims::{self, GrantType},
    context::{LoginContext, Redirect},
    jar,
    login::LoginEndpoint,
    protocol::{self, TOKEN, unavailable},
    provider,
    record::{Session, Token, Transaction},
};
use crate::{
    base::{
        outbound::Answer,
        text::{printable, quote, quote_or_none},
        time::SECOND,
    },
    settings::sha256,
    verdict::{Counter, ErrorInfo, OutboundCall, Reason, Refusal, StageResult},
};

/// Some browsers and proxies drop large cookies, but all keep this much.
const SAFE_COOKIE_BYTES: usize = 8 * 1024;

impl Sessions {
    /// Serves `/callback`. With `return_to` and no `state`, it only checks that a large session was kept.
    pub fn callback(&mut self, context: &LoginContext<'_>) -> StageResult<Redirect> {
        let state = context.parameter("state")?;
        if let Some(return_to) = context.parameter("return_to")?.filter(|_| state.is_none()) {
            let lost =
                |_| Refusal::new(Reason::SessionNotKept, "the browser did not send the session cookies back");
            self.open(context).map_err(lost)?;
            let location =
                format!("{}{}", context.site().origin, context.return_address(return_to.as_bytes()));
            return Ok(Redirect { location, cookies: Vec::new() });
        }
        let is_open =
            |transaction: &Transaction| context.cx.now < transaction.started + jar::TRANSACTION_LIFETIME;
        let transaction = state.and_then(|state| jar::find_transaction(context, &state)).filter(is_open);
        let transaction = context.cx.require("state", transaction, Reason::LoginUnknown, &|| {
            let held = if jar::has_transactions(context) { "login cookies" } else { "no login cookie" };
            ("the state of a login in progress in this browser".into(), format!("a request with {held}"))
        })?;
        let cleared = jar::clear_transaction_cookie(context, &transaction.state);
        match context.complete_sign_in(&transaction) {
            Ok(mut redirect) => {
                redirect.cookies.push(cleared);
                Ok(redirect)
            }
            Err(not_ready) => Err(not_ready.edit(|refusal| {
                refusal.return_to = Some(transaction.return_to);
                refusal.headers.push(("set-cookie", cleared));
            })),
        }
    }
}

impl LoginContext<'_> {
    fn complete_sign_in(&self, transaction: &Transaction) -> StageResult<Redirect> {
        let mut session = self.exchange_code(transaction, &self.authorization_code()?)?;
        claims::verify_id_token(self, &mut session, GrantType::Code { nonce: &transaction.nonce })?;
        claims::verify_access_token(self, &mut session)?;
        // A session that the next request would reject has to fail here, or the browser would be sent to the
        // provider in a loop.
        let opened = claims::open(self, session)?;
        let identity = &opened.prepared.identity;
        self.revocations.check(self.cx, self.documents, identity)?;
        let cookies =
            jar::session_cookies(self, &opened.session).map_err(|refusal| refusal.by(identity.caller()))?;
        self.cx.host.count(Counter::Logins);

        let Transaction { origin, return_to, .. } = transaction;
        // A browser that drops large cookies would sign in again and again. So it first visits the callback
        // once more, where we can see whether the cookies came back.
        let location = if cookies.iter().map(String::len).sum::<usize>() > SAFE_COOKIE_BYTES {
            let encoded: String = form_urlencoded::byte_serialize(return_to.as_bytes()).collect();
            format!("{}?return_to={encoded}", self.login.url(origin, LoginEndpoint::Callback))
        } else {
            format!("{origin}{return_to}")
        };
        Ok(Redirect { location, cookies })
    }

    /// Returns the response's code, after checking that the response comes from our provider (RFC 9207).
    fn authorization_code(&self) -> StageResult<String> {
        let metadata = self.metadata()?;
        let (iss, expected) = (self.parameter("iss")?, metadata.text("issuer"));
        let is_promised = metadata.text("authorization_response_iss_parameter_supported") == Some("true");
        let is_ours = iss.as_deref().map_or(!is_promised, |iss| Some(iss) == expected);
        self.cx.check("iss", is_ours, Reason::LoginInvalid, &|| {
            (quote_or_none(expected), quote_or_none(iss.as_deref()))
        })?;
        if let Some(error) = self.parameter("error")? {
            let message = [Some(error), self.parameter("error_description")?]
                .into_iter()
                .flatten()
                .collect::<Vec<_>>()
                .join(": ");
            let refusal = Refusal::new(Reason::LoginDenied, format!("the provider says {}", quote(&message)));
            return Err(refusal.with_info(ErrorInfo::Message(printable(&message, 400))).into());
        }
        let code = self.parameter("code")?.filter(|code| !code.is_empty());
        code.ok_or_else(|| {
            Refusal::new(Reason::LoginInvalid, "the query has neither a code nor an error").into()
        })
    }

    /// The token endpoint's answer to the code. It is pending until that has come.
    fn token_response(&self, transaction: &Transaction, code: &str) -> StageResult<&Answer> {
        let key = sha256([&transaction.verifier, code].concat().as_bytes());
        if let Some(answer) = self.history.call(&key).and_then(|call| call.answer()) {
            return Ok(answer);
        }
        let login = self.login;
        let redirect_uri = login.url(&transaction.origin, LoginEndpoint::Callback);
        let scope = login.dialect.scope_with_code(&login.requested_scopes(&transaction.requirements));
        let mut parameters = vec![
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", &redirect_uri),
            ("code_verifier", &transaction.verifier),
        ];
        parameters.extend(scope.as_deref().map(|scope| ("scope", scope)));
        let call = self.build_call(CallKind::CodeExchange, &parameters)?;
        let max_wait = call.timeout + SECOND;
        let leader = self.join(CallKind::CodeExchange, key, max_wait)?;
        Err(provider::wait_for(OutboundCall::shared(call, leader), max_wait))
    }

    fn exchange_code(&self, transaction: &Transaction, code: &str) -> StageResult<Session> {
        let (login, now) = (self.login, self.cx.now);
        let answer = self.token_response(transaction, code)?;
        let mut session = Session {
            id: self.random::<16>()?.into(),
            started: now,
            scope: login.requested_scopes(&transaction.requirements).join(" "),
            was_pushed: Some(transaction.was_pushed),
            requirements: transaction.requirements.clone(),
            ..Session::default()
        };
        match protocol::apply_token_response(&mut session, answer, now) {
            Ok(true) => {}
            Ok(false) => {
                return Err(Refusal::new(Reason::LoginInvalid, "the provider sent no ID token").into());
            }
            Err(failure) if failure.is_invalid_grant() => {
                return Err(Refusal::new(Reason::LoginInvalid, failure.describe(TOKEN)).into());
            }
            Err(failure) => return Err(unavailable(failure.describe(TOKEN)).into()),
        }
        // A public client has no secret, so anyone who stole its refresh token could use it.
        if login.client.secret.is_none() {
            session.refresh_token = Token::default();
        }
        Ok(session)
    }
}
