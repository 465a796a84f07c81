//! Asks the engine which of the written routes a request falls under.

use claimgate_core::{
    Config, Reason, Request,
    config::{self, Settings, settings::Route},
    survey::{Demands, demands},
};

use crate::{driver::Draft, report::Report};

/// Long enough for any use.
const STAND_IN_SECRET: &str = "a-stand-in-for-a-secret-that-only-the-proxy-has-and-that-is-never-read";

pub struct Survey {
    pub settings: Settings,
    /// Its routes have no names, which need not be distinct, so that each label tells a place.
    pub config: Config,
}

pub struct Guard {
    pub demands: Demands,
    /// The places of the written routes that apply.
    pub places: Vec<usize>,
    /// What logs call the route.
    pub label: String,
}

pub fn parse(json: &str) -> Result<Settings, Report> {
    Settings::parse(json.as_bytes()).map_err(report)
}

pub fn compile(settings: &Settings) -> Result<Config, Report> {
    Config::compile(settings, &|_| Some(STAND_IN_SECRET.into())).map_err(report)
}

fn report(error: config::Error) -> Report {
    let mut report = Report::error(error.problem, error.remedy);
    report.path = error.path.to_string();
    report
}

impl Survey {
    pub fn new(json: &str) -> Result<Self, Report> {
        let mut unnamed = parse(json)?;
        unnamed.routes.iter_mut().for_each(|route| route.name = None);
        Ok(Self { settings: parse(json)?, config: compile(&unnamed)? })
    }

    pub fn guard(&self, draft: &Draft) -> Result<Guard, Reason> {
        let demands = demands(&self.config, &Request::new(&draft.to_headers()))?;
        let place = |label: &String| label.strip_prefix("routes[")?.strip_suffix(']')?.parse().ok();
        let first = demands.routes.first();
        let label =
            first.and_then(place).map(|place| self.label(place)).or(first.cloned()).unwrap_or_default();
        // A FHIR route's public documents share its label, and are not what it guards.
        let is_own =
            |place: &usize| self.settings.routes.get(*place).is_some_and(|it| it.auth == demands.auth);
        let beside = demands.routes.iter().skip(1).filter_map(place);
        let places = first.and_then(place).filter(is_own).into_iter().chain(beside).collect();
        Ok(Guard { demands, places, label })
    }

    pub fn route(&self, guard: &Guard) -> Option<&Route> {
        self.settings.routes.get(*guard.places.first()?)
    }

    pub fn label(&self, place: usize) -> String {
        let name = self.settings.routes.get(place).and_then(|route| route.name.clone());
        name.unwrap_or_else(|| format!("routes[{place}]"))
    }
}
