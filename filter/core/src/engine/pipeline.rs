//! The way of a request: route, credential, identity, rate limit, authorization.

use std::rc::Rc;

use super::{
    Admission, Config, Decision, Engine, Question, asking::Continuation, browser, outcome::Conclusion,
    till::Till, waiting::RequestState,
};
use crate::{
    authn::{
        Attempt, Authenticated, Authenticator, Presented,
        credential::{Credential, CredentialKind},
        dpop::VerifiedProof,
        session::LoginContext,
    },
    authz::{
        Limit, Permit, RateCounters, authorize,
        route::{Action, Rule, Rules, Target},
    },
    base::request::Request,
    identity::{Identity, PreparedIdentity},
    settings::{Auth, By, Mode},
    state::{fleet::ChargeContext, remote::Documents},
    verdict::{Context, Counter, ErrorClass, Reason, Refusal},
};

/// One request on its way through the stages.
struct Passage<'a> {
    cx: &'a Context<'a>,
    config: &'a Config,
    documents: &'a Documents,
    authenticator: &'a mut Authenticator,
    counters: RateCounters<'a>,
    request: &'a Request<'a>,
    request_state: &'a RequestState,
    till: Till,
    /// Set once the identity is proven and not revoked.
    prepared: Option<Rc<PreparedIdentity>>,
    response_headers: Vec<(&'static str, String)>,
}

impl Engine {
    /// A request that has waited, or whose body has come, simply goes through here again. Whatever it counts
    /// or spends goes through its [`Till`], so that happens once.
    pub(super) fn run(
        &mut self,
        cx: &Context<'_>,
        request: &Request<'_>,
        mut request_state: RequestState,
    ) -> Decision {
        cx.restart_trace();
        let config = &self.config;
        let target = Target::new(request);
        if config.mode != Mode::Off
            && let Some(reply) =
                config.resources.answer(&config.authn, &config.routes, request, &target, cx.now)
        {
            cx.host.count(Counter::Answered);
            return Decision::Answer(reply);
        }
        if config.mode == Mode::Off {
            return self.conclude(cx, request).admit(None, Vec::new());
        }
        if let Some(method) = config.style.cors.preflight(request) {
            return match config.routes.check_preflight(&target.with_method(method)) {
                Ok(()) => self.conclude(cx, request).admit(None, Vec::new()),
                Err(refusal) => self.conclude(cx, request).refuse(refusal, None),
            };
        }

        let served =
            browser::serve(cx, request, config, &self.documents, &mut self.authenticator, &request_state);
        if let Some(served) = served {
            return self.deliver(cx, request, served, request_state);
        }

        let (rules, reachable) = match config.routes.find(&target) {
            Ok(rules @ Rules { rule, .. }) => {
                cx.pass("route", &|| {
                    let auth = format!("{:?}", rule.auth).to_lowercase();
                    ("the first that matches".into(), format!("{} (auth: {auth})", rule.label))
                });
                (rules, config.routes.check_not_denied(rule))
            }
            Err(refusal) if config.mode == Mode::Shadow => {
                (Rules { rule: config.routes.default_rule(), beside: None }, Err(refusal))
            }
            Err(refusal) => return self.conclude(cx, request).refuse(refusal, None),
        };
        let rule = rules.rule;

        let presented = Presented::read(request, &config.authn, &rule.acceptance);
        let Self { documents, authenticator, rates, fleet, reporter, .. } = self;
        let mut passage = Passage {
            cx,
            config,
            documents,
            authenticator,
            counters: RateCounters { table: rates, fleet: fleet.as_ref() },
            request,
            request_state: &request_state,
            till: request_state.till.for_new_pass(),
            prepared: None,
            response_headers: Vec::new(),
        };
        let outcome = passage.pass(rules, reachable, &target, &presented);
        let outcome = outcome.map_err(|refusal| passage.for_browser(rule, &presented, refusal));
        let Passage { prepared, mut response_headers, till, .. } = passage;
        if let Some(status) = till.tightest {
            response_headers.extend(status.headers(cx.now));
        }
        let opa = config.opa.as_ref().filter(|_| rule.asks_opa);
        match (outcome, opa) {
            (Ok(Some(_)), _) if matches!(rule.action, Action::Refresh) => self.refresh(cx, request, prepared),
            (Ok(Some(permit)), Some(opa)) if !permit.waits_for_body(config.mode) => {
                let (call, further) = opa.calls(request, &rule.acceptance, &permit);
                Decision::Ask(call, Question(Continuation::Policy { permit, response_headers, further }))
            }
            (Ok(permit), _) => {
                let mut admission = Admission { till, ..Admission::default() };
                let conclusion =
                    Conclusion { config, failures: &authenticator.failures, reporter, cx, request };
                conclusion.admit_into(&mut admission, (rule, &presented), permit.as_ref(), response_headers);
                Decision::Allow(admission)
            }
            (Err(refusal), _) => {
                request_state.till = till;
                self.hold(cx, refusal, request_state)
                    .unwrap_or_else(|refusal| self.conclude(cx, request).refuse(refusal, prepared))
            }
        }
    }
}

pub(super) fn cookies_among(headers: Vec<(&'static str, String)>) -> impl Iterator<Item = String> {
    headers.into_iter().filter_map(|(name, value)| (name == "set-cookie").then_some(value))
}

fn charge<'a>(cx: &'a Context<'a>, request_state: &'a RequestState, step: usize) -> ChargeContext<'a> {
    ChargeContext {
        cx,
        completed: &request_state.completed,
        step,
        waited: request_state.since.map_or(0, |since| cx.now.saturating_sub(since)),
    }
}

impl Passage<'_> {
    /// `None` admits the request without an identity. `reachable` is the verdict on its path.
    fn pass(
        &mut self,
        rules: Rules<'_>,
        reachable: Result<(), Refusal>,
        target: &Target<'_>,
        presented: &Presented<'_>,
    ) -> Result<Option<Permit>, Refusal> {
        let &mut Self { cx, config, request, request_state, .. } = self;
        let Rule { auth, limits, .. } = rules.rule;
        let (by_address, by_caller) =
            limits.split_at(limits.partition_point(|limit| limit.by == By::Address));
        let (credential, shadowed) = match reachable.and_then(|()| self.screen(*auth, by_address, presented))
        {
            Ok(None) => return Ok(None),
            Ok(Some(credential)) => (credential, None),
            Err(refusal) if config.mode != Mode::Shadow || refusal.awaits.is_some() => return Err(refusal),
            // Shadow mode forwards this request all the same, so it should have its identity.
            Err(refusal) => match presented.credential() {
                Ok(Some(credential)) if *auth != Auth::Public => (credential, Some(refusal)),
                _ => return Err(refusal),
            },
        };
        let authenticated = match (self.authenticate(rules.rule, target, credential), shadowed) {
            (outcome, Some(refusal)) => return Err(self.identify_in_shadow(refusal, outcome)),
            // A session that is over, or not ours, is no credential.
            (Err(refusal), _) if *auth == Auth::Optional && refusal.reason.class() == ErrorClass::Missing => {
                return Ok(None);
            }
            (outcome, _) => outcome?,
        };

        let identity = &authenticated.prepared.identity;
        if let Some(proof) = authenticated.proof {
            self.spend(&proof, identity).map_err(|refusal| refusal.by(identity.caller()))?;
            if let Some(nonce) = proof.next_nonce {
                self.response_headers.extend([("dpop-nonce", nonce), ("cache-control", "no-store".into())]);
            }
        }
        self.prepared = Some(Rc::clone(&authenticated.prepared));
        self.count(by_caller, Some(identity))?;
        let permit = authorize(
            cx,
            request,
            rules,
            &config.authn,
            &authenticated.prepared,
            request_state.messages.as_ref(),
        )?;
        for name in permit.messages().iter().filter_map(|message| message.tool.as_deref()) {
            let mut tools = rules.rule.mcp().into_iter().flat_map(|mcp| mcp.rules_of(name)).flatten();
            tools
                .try_for_each(|tool| self.count(&tool.limits, Some(identity)))
                .map_err(|refusal| refusal.about_tool(name))?;
        }
        Ok(Some(permit))
    }

    /// The checks before authentication. `None` admits the request without an identity.
    fn screen<'p>(
        &mut self,
        auth: Auth,
        by_address: &[Limit],
        presented: &'p Presented<'_>,
    ) -> Result<Option<Credential<'p>>, Refusal> {
        let &mut Self { cx, config, request, .. } = self;
        self.count(by_address, None)?;
        if auth == Auth::Public {
            return Ok(None);
        }
        let Some(credential) = presented.credential()? else {
            let missing =
                || Refusal::new(Reason::MissingCredential, "the request has no token and no API key");
            return if auth == Auth::Optional { Ok(None) } else { Err(missing()) };
        };
        config.authn.failed_auth.admit(cx, request, &self.authenticator.failures)?;
        config.authn.check_tls(cx, request)?;
        Ok(Some(credential))
    }

    fn authenticate(
        &mut self,
        rule: &Rule,
        target: &Target<'_>,
        credential: Credential<'_>,
    ) -> Result<Authenticated, Refusal> {
        let &mut Self { cx, config, documents, request, request_state, .. } = self;
        let audiences = config.resources.find(target)?.map(|resource| resource.audiences.as_slice());
        let attempt = Attempt {
            cx,
            request,
            documents,
            identity_headers: &config.identity_headers,
            credential,
            acceptance: &rule.acceptance,
            audiences: audiences.filter(|audiences| !audiences.is_empty()),
            completed: &request_state.completed,
        };
        let mut authenticated = self.authenticator.authenticate(&config.authn, &attempt)?;
        if !authenticated.cookies.is_empty() {
            self.response_headers
                .extend(authenticated.cookies.drain(..).map(|cookie| ("set-cookie", cookie)));
            self.response_headers.push(("cache-control", "no-store".into()));
        }
        Ok(authenticated)
    }

    /// The refusal stays the one that `enforce` would give, and takes over whatever the credential waits for.
    fn identify_in_shadow(
        &mut self,
        mut refusal: Refusal,
        outcome: Result<Authenticated, Refusal>,
    ) -> Refusal {
        match outcome {
            Ok(Authenticated { prepared, proof, .. }) => {
                // Nothing waits after this, so the proof is spent once without the till.
                let spend = |proof: &VerifiedProof| {
                    proof.spend(self.cx, &self.authenticator.proofs, &prepared.identity)
                };
                if proof.as_deref().is_none_or(|proof| spend(proof).is_ok()) {
                    self.prepared = Some(prepared);
                }
            }
            Err(mut unproven) => {
                refusal.awaits = unproven.awaits.take();
                refusal.on_answer = unproven.on_answer.take();
            }
        }
        refusal
    }

    fn count(&mut self, limits: &[Limit], identity: Option<&Identity>) -> Result<(), Refusal> {
        if limits.is_empty() { Ok(()) } else { self.count_each(limits, identity) }
    }

    fn count_each(&mut self, limits: &[Limit], identity: Option<&Identity>) -> Result<(), Refusal> {
        let &mut Self { cx, counters, request, request_state, .. } = self;
        limits.iter().try_for_each(|limit| {
            let identity = identity.filter(|_| limit.by != By::Address);
            self.till.once(|step| {
                limit.admit(charge(cx, request_state, step), counters, request, identity).map(Some)
            })
        })
    }

    /// Here first: that costs no call, and it holds while the fleet's service is away.
    fn spend(&mut self, proof: &VerifiedProof, identity: &Identity) -> Result<(), Refusal> {
        let &mut Self { cx, counters, request_state, .. } = self;
        self.till.once(|_| proof.spend(cx, &self.authenticator.proofs, identity).map(|()| None))?;
        let Some(fleet) = counters.fleet else { return Ok(()) };
        self.till.once(|step| proof.spend_in_fleet(charge(cx, request_state, step), fleet).map(|()| None))
    }

    /// Adds what a browser needs of a refusal: its refreshed session, and the way to the provider.
    fn for_browser(&mut self, rule: &Rule, presented: &Presented<'_>, refusal: Refusal) -> Refusal {
        let &mut Self { cx, config, documents, request, request_state, .. } = self;
        let completed = &request_state.completed;
        let (authn, identity_headers, verifiers) =
            (&config.authn, &config.identity_headers, self.authenticator.verifiers);
        let Some(login) = authn.login.as_ref().filter(|_| rule.acceptance.takes_sessions) else {
            return refusal;
        };
        let may_leave = config.mode == Mode::Enforce
            && request.is_navigation()
            && presented.kind().is_none_or(|kind| kind == CredentialKind::Session);
        let context =
            LoginContext { cx, request, documents, identity_headers, authn, login, verifiers, completed };
        let refusal = if may_leave {
            browser::divert(&mut self.authenticator.sessions, &context, rule, refusal)
        } else {
            refusal
        };
        refusal.with_cookies(cookies_among(std::mem::take(&mut self.response_headers)))
    }
}
