//! Turns a verdict into header edits or a reply, and into counters and log lines.

use std::{borrow::Cow, rc::Rc};

use super::{Admission, Config, Decision, Engine, Rejection};
use crate::{
    authn::{Presented, Removal},
    authz::{
        Permit,
        route::{Rule, Target},
    },
    base::{
        request::Request,
        time::{Millis, SECOND},
    },
    identity::PreparedIdentity,
    reply::{RefusalContext, Reply, audit},
    settings::{Audit, Mode},
    state::table::Table,
    verdict::{Context, Counter, Level, Reason, Refusal},
};

const LOG_INTERVAL: Millis = 10 * SECOND;

/// Puts a sample of each reason into Envoy's own log, for operators who have not set up the access log.
pub struct Reporter {
    quiet_until: [Millis; Reason::ALL.len()],
}

impl Default for Reporter {
    fn default() -> Self {
        Self { quiet_until: [0; Reason::ALL.len()] }
    }
}

impl Reporter {
    fn sample(&mut self, cx: &Context<'_>, rejection: &Rejection) {
        let Some(quiet_until) = self.quiet_until.get_mut(rejection.reason as usize) else { return };
        let is_due = !cx.is_ahead(*quiet_until, LOG_INTERVAL);
        if is_due && rejection.reason != Reason::MissingCredential {
            *quiet_until = cx.now + LOG_INTERVAL;
            cx.host.log(Level::Info, &rejection.audit);
        }
    }
}

/// The MCP tools that a request calls, joined by commas.
pub(super) fn tools_of(permit: &Permit) -> Option<String> {
    let tools: Vec<_> = permit.messages().iter().filter_map(|message| message.tool.as_deref()).collect();
    (!tools.is_empty()).then(|| tools.join(","))
}

/// The end of one request's way.
pub struct Conclusion<'a> {
    pub config: &'a Config,
    pub failures: &'a Table,
    pub reporter: &'a mut Reporter,
    pub cx: &'a Context<'a>,
    pub request: &'a Request<'a>,
}

impl Engine {
    pub(super) fn conclude<'a>(
        &'a mut self,
        cx: &'a Context<'a>,
        request: &'a Request<'a>,
    ) -> Conclusion<'a> {
        Conclusion {
            config: &self.config,
            failures: &self.authenticator.failures,
            reporter: &mut self.reporter,
            cx,
            request,
        }
    }
}

/// A request's rule, and what it presented.
type Read<'a> = (&'a Rule, &'a Presented<'a>);

impl<'a> Conclusion<'a> {
    fn read(&self) -> (&'a Rule, Presented<'a>) {
        let Config { routes, authn, .. } = self.config;
        let rule = routes.find(&Target::new(self.request)).map_or(routes.default_rule(), |found| found.rule);
        (rule, Presented::read(self.request, authn, &rule.acceptance))
    }

    pub fn admit(self, permit: Option<Permit>, response_headers: Vec<(&'static str, String)>) -> Decision {
        let ((rule, presented), mut admission) = (self.read(), Admission::default());
        self.admit_into(&mut admission, (rule, &presented), permit.as_ref(), response_headers);
        Decision::Allow(admission)
    }

    /// For the pipeline, which has read the request already.
    pub fn admit_into(
        &self,
        admission: &mut Admission,
        read: Read<'_>,
        permit: Option<&Permit>,
        mut response_headers: Vec<(&'static str, String)>,
    ) {
        let config = self.config;
        if !permit.is_some_and(|permit| permit.waits_for_body(config.mode)) {
            self.cx.host.count(if permit.is_some() { Counter::Allowed } else { Counter::Anonymous });
        }
        admission.follows_body = permit.is_some_and(|permit| !permit.messages().is_empty());
        admission.prepared = permit.map(|permit| Rc::clone(permit.prepared()));
        self.forward(admission, read);
        if !response_headers.is_empty() {
            admission.response_headers.append(&mut response_headers);
        }
        let Some(permit) = permit.filter(|permit| permit.has_terms()) else { return };
        if admission.follows_body && config.audit == Audit::All {
            admission.own_audit =
                tools_of(permit).map(|tools| audit::allowed(&permit.prepared().identity, Some(&tools)));
        }
        admission.added.extend(permit.header(&config.identity_headers));
        // Holding a body back can itself end in a refusal, which shadow mode promises never to cause.
        admission.body_check = permit.body_check().filter(|_| config.mode == Mode::Enforce);
    }

    /// `prepared` is the identity, if the request had a good one and failed later.
    pub fn refuse(self, mut refusal: Refusal, prepared: Option<Rc<PreparedIdentity>>) -> Decision {
        let (cx, request, config) = (self.cx, self.request, self.config);
        if let Some(prepared) = &prepared {
            refusal = refusal.by(prepared.identity.caller());
        }
        let target = Target::new(request);
        let rule = config.routes.find(&target).ok().map(|found| found.rule);
        // The doors are ours, and the application has no use for a request for one.
        let is_for_endpoint =
            || config.authn.login.as_ref().is_some_and(|login| login.endpoint(request.path).is_some());
        let shadow = config.mode == Mode::Shadow && !is_for_endpoint();
        let burst = refusal.reason.is_failed_authentication()
            && config.authn.failed_auth.record(cx, request, self.failures);
        let audit = audit::refused(&refusal, rule.map(|rule| rule.label.as_str()), shadow, burst);
        let rejection = Rejection { reason: refusal.reason, detail: refusal.detail.clone(), audit };
        self.reporter.sample(cx, &rejection);
        cx.host.count(Counter::Reason(refusal.reason));
        cx.host.count(if shadow { Counter::Shadowed } else { Counter::Refused });
        let (rule, presented) = self.read();
        if shadow {
            let mut admission =
                Admission { shadowed: Some(Box::new(rejection)), prepared, ..Admission::default() };
            // A refresh token may work only once, so the browser must get the session that replaces it.
            admission
                .response_headers
                .extend(refusal.headers.drain(..).filter(|(name, _)| *name == "set-cookie"));
            if !admission.response_headers.is_empty() {
                admission.response_headers.push(("cache-control", "no-store".into()));
            }
            self.forward(&mut admission, (rule, &presented));
            return Decision::Allow(admission);
        }
        let occasion = RefusalContext {
            authn: &config.authn,
            rule,
            resource: config.resources.find(&target).ok().flatten(),
            presented: presented.kind(),
        };
        Decision::Refuse(rejection, Reply::refusing(&config.style, request, &occasion, &refusal, cx.now))
    }

    /// The edits that every forwarded request gets, on any route and in any mode. An MCP request gets them
    /// with its first admission, and has another after its body.
    fn forward(&self, admission: &mut Admission, (rule, presented): Read<'_>) {
        let (Config { identity_headers, authn, audit, .. }, request) = (self.config, self.request);
        let Admission { remove, rewritten, response_headers, prepared, added, follows_body, .. } = admission;
        if let Some(prepared) = prepared.as_ref().filter(|_| *audit == Audit::All) {
            prepared.audit.get_or_init(|| audit::allowed(&prepared.identity, None));
        }
        let mut has_connection = false;
        for (name, _) in request.headers {
            has_connection |= name == "connection";
            if identity_headers.is_reserved(name) {
                remove.push(Cow::Owned(name.clone()));
            }
        }
        if !remove.is_empty() && !*follows_body {
            self.cx.host.count(Counter::ForgedHeaders);
        }
        let identity = prepared.as_ref().map(|prepared| &prepared.identity);
        let removal = Removal { headers: remove, rewritten, response_headers };
        removal.take_out(request, presented, authn, &rule.acceptance, identity);
        if has_connection && let Some(options) = identity_headers.connection_without_reserved(request) {
            remove.push(Cow::Borrowed("connection"));
            added.extend((!options.is_empty()).then(|| ("connection".to_owned(), options)));
        }
    }
}
