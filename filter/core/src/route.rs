//! Finds the rule for a request.

mod index;
mod matcher;
mod readings;
mod rule;

pub use self::{
    index::{Index, Target},
    matcher::{Matcher, Reach},
    readings::normalize_path,
    rule::{Action, Needs, Rule, check_scope},
};
use crate::{
    config::{
        Compiler, Error, Settings, Within, each,
        settings::{self, Auth, Either, List},
    },
    jwt::Issuers,
    refusal::Refusal,
};

const REFRESH_PATH: &str = "/admin/cache/refresh";
/// What a FHIR client reads before it has a token.
const FHIR_PUBLIC: [&str; 2] = ["metadata", ".well-known/smart-configuration"];

pub struct Routes {
    index: Index,
    /// One for each matcher of the index, with the place in `routes` of those that users wrote.
    rules: Vec<(Rule, Option<usize>)>,
    default: Rule,
}

impl Routes {
    pub fn compile(
        settings: &Settings,
        issuers: &Issuers,
        compiler: &mut Compiler<'_>,
    ) -> Result<Self, Error> {
        // First, so that an error in a global setting is not reported under a route.
        let any = settings::Route::default();
        let default =
            Rule::compile(&any, "default".into(), &Matcher::compile(&any)?, settings, issuers, compiler)?;
        let (mut matchers, mut rules) = (Vec::new(), Vec::new());
        let mut add =
            |route: &settings::Route, label: String, place: Option<usize>, action: Option<Action>| {
                let matcher = Matcher::compile(route)?;
                let mut rule = Rule::compile(route, label, &matcher, settings, issuers, compiler)?;
                rule.action = action.unwrap_or(rule.action);
                matchers.push(matcher);
                rules.push((rule, place));
                Ok::<_, Error>(())
            };
        if let Some(refresh) = &settings.cache_refresh {
            let route = settings::Route {
                path: Some(refresh.path.clone().unwrap_or_else(|| REFRESH_PATH.into())),
                methods: List(vec!["POST".into()]),
                roles: Either::Short(List(refresh.roles.to_vec())),
                opa: Some(false),
                ..settings::Route::default()
            };
            add(&route, "cache_refresh".into(), None, Some(Action::Refresh)).at("cache_refresh")?;
        }
        let mut places = 0..;
        each("routes", &settings.routes, |route| {
            let place = places.next();
            let label =
                route.name.clone().unwrap_or_else(|| format!("routes[{}]", place.unwrap_or_default()));
            for public in fhir_public_routes(route) {
                add(&public, label.clone(), None, None)
                    .map_err(|error| Error { path: Default::default(), ..error })
                    .at("prefix")?;
            }
            add(route, label, place, None)
        })?;
        Ok(Self { index: Index::new(matchers), rules, default })
    }

    pub fn find(&self, target: &Target<'_>) -> Result<&Rule, Refusal> {
        let covers = |a, b| self.rule(a).is_as_strict_as(self.rule(b));
        self.index
            .resolve(target, &covers, &|place| self.rule(place).label.clone())
            .map(|place| self.rule(place))
    }

    pub fn default_rule(&self) -> &Rule {
        &self.default
    }

    fn rule(&self, place: Option<usize>) -> &Rule {
        place.and_then(|place| self.rules.get(place)).map_or(&self.default, |(rule, _)| rule)
    }

    /// Each route that can never match, with the earlier one that hides it.
    pub fn unreachable(&self) -> Vec<(usize, usize)> {
        let written = self
            .index
            .matchers()
            .iter()
            .zip(&self.rules)
            .filter_map(|(matcher, (_, place))| Some((matcher, (*place)?)));
        let written: Vec<_> = written.collect();
        let hidden_by = |&(matcher, place): &(&Matcher, usize)| {
            let earlier = written.iter().take(place).find(|(earlier, _)| earlier.includes(matcher))?;
            Some((place, earlier.1))
        };
        written.iter().filter_map(hidden_by).collect()
    }
}

fn fhir_public_routes(route: &settings::Route) -> impl Iterator<Item = settings::Route> {
    let base = route.prefix.as_deref().filter(|_| !matches!(route.fhir, Either::Short(false)));
    base.into_iter().flat_map(move |base| {
        FHIR_PUBLIC.map(|document| settings::Route {
            path: Some(format!("{}/{document}", base.trim_end_matches('/'))),
            hosts: List(route.hosts.to_vec()),
            methods: List(vec!["GET".into()]),
            auth: Auth::Public,
            ..settings::Route::default()
        })
    })
}

#[cfg(test)]
mod tests;
