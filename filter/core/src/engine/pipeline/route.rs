//! The first stage, which matches the request to a route. It never waits.

use crate::{
    authz::route::Target,
    base::request::Request,
    engine::{
        config::Config,
        stage::{NextLimit, RequestState, Stage},
    },
    settings::Mode,
    verdict::{Context, Refusal},
};

/// Records the request's route in its state, and returns the next stage.
pub fn route(cx: &Context<'_>, config: &Config, request: &Request<'_>, state: &mut RequestState) -> Stage {
    let Config { routes, resources, authn, .. } = config;
    let target = Target::new(request);
    let matched = routes.resolve(&target);
    state.route = matched.as_ref().ok().copied();
    if config.mode == Mode::Off {
        return Stage::Forward(None);
    }

    // The filter's own paths come before the routes that the operator wrote.
    if let Some(metadata) = resources.answer(authn, routes, request, &target, cx.now) {
        return Stage::Answer(metadata);
    }
    if let Some(method) = config.style.cors.preflight(request) {
        let checked = routes.check_preflight(&target.with_method(method));
        return checked.map_or_else(Stage::Deny, |()| Stage::Forward(None));
    }
    if let Some(endpoint) = authn.login.as_ref().and_then(|login| login.endpoint(request.path)) {
        return Stage::ServeLogin { endpoint, pushed: None };
    }

    let reachable = matched.and_then(|matched| {
        let rule = routes.rules(matched).rule;
        cx.pass("route", &|| {
            let auth = format!("{:?}", rule.auth).to_lowercase();
            ("the first route that matches".into(), format!("{} (auth: {auth})", rule.label))
        });
        routes.check_not_denied(rule)
    });
    match reachable {
        Ok(()) => Stage::LimitAddress(NextLimit::default()),
        Err(refusal) => denied_before_authentication(config, refusal),
    }
}

pub fn denied_before_authentication(config: &Config, refusal: Refusal) -> Stage {
    if config.mode == Mode::Shadow { Stage::IdentifyInShadow(refusal) } else { Stage::Deny(refusal) }
}
