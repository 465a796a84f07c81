//! Protected resources and their metadata (RFC 9728).

mod metadata;

use std::cmp::Reverse;

use super::Reply;
use crate::{
    authn::AuthnConfig,
    authz::{
        check_scope,
        matching::{Found, Index, Matcher, PathKind, Target, ambiguous_between},
        route::Routes,
    },
    base::{
        outbound::Url,
        request::Request,
        sort::sorted_by,
        text::{fits_challenge, quote},
        time::Millis,
    },
    settings::{self, Auth, Error, Within, each},
    verdict::Refusal,
};

const WELL_KNOWN: &str = "/.well-known/oauth-protected-resource";

pub struct Resource {
    identifier: String,
    url: Url,
    metadata_path: String,
    pub metadata_url: String,
    pub audiences: Vec<String>,
    scopes: Vec<String>,
    pub default_scopes: Vec<String>,
    servers: Vec<String>,
    name: Option<String>,
    documentation: Option<String>,
    certificate_bound: bool,
}

pub struct Resources {
    resources: Vec<Resource>,
    index: Index,
    /// For each matcher of the index, this is the position of its resource.
    owners: Vec<usize>,
}

impl Resources {
    /// A resource is tried on its own host first, and then on any other unless it lists `hosts`. The client
    /// chooses the Host header, and another name must not be a way around the resource's audience.
    pub fn compile(settings: &[settings::Resource]) -> Result<Self, Error> {
        let mut entries: Vec<(_, Matcher, usize)> = Vec::new();
        let mut enter = |on_other_host: bool, matcher: Matcher, owner: usize| {
            let rank = (on_other_host, Reverse(matcher.depth()));
            entries.push((rank, matcher, owner));
        };
        let mut urls = Vec::new();
        let resources = each("resources", settings, |settings| {
            let resource = Resource::compile(settings)?;
            let own_url = format!("{}{}", resource.url.origin(), resource.metadata_path);
            if urls.contains(&own_url) {
                return Err(Error::new("this resource is listed twice", settings::REMOVE_ONE)).at("resource");
            }
            let matcher = || Matcher::of_path(resource.url.path(), PathKind::Prefix).at("resource");
            let hosts = if settings.hosts.is_empty() {
                std::slice::from_ref(&resource.url.host)
            } else {
                &settings.hosts
            };
            enter(false, matcher()?.for_hosts(hosts)?, urls.len());
            if settings.hosts.is_empty() {
                enter(true, matcher()?, urls.len());
            }
            urls.push(own_url);
            Ok(resource)
        })?;
        let entries = sorted_by(entries, |(a, ..), (b, ..)| a.cmp(b));
        let (matchers, owners) = entries.into_iter().map(|(_, matcher, owner)| (matcher, owner)).unzip();
        Ok(Self { resources, index: Index::new(matchers), owners })
    }

    fn at(&self, position: Option<usize>) -> Option<&Resource> {
        self.resources.get(*self.owners.get(position?)?)
    }

    pub fn find(&self, target: &Target<'_>) -> Result<Option<&Resource>, Refusal> {
        if self.resources.is_empty() {
            return Ok(None);
        }
        let audiences = |position| {
            self.at(position).map(|resource| &resource.audiences).filter(|audiences| !audiences.is_empty())
        };
        let covers = |a, b| audiences(b).is_none() || audiences(a) == audiences(b);
        let label =
            |position| self.at(position).map_or("no resource", |resource| &resource.identifier).to_owned();
        match self.index.resolve(target, &covers, &label)? {
            Found::One(position) => Ok(self.at(position)),
            Found::Both(a, b) => Err(ambiguous_between(&label(a), &label(b))),
        }
    }

    /// The answer to a request for metadata, or `None` for any other request.
    pub fn answer(
        &self,
        authn: &AuthnConfig,
        routes: &Routes,
        request: &Request<'_>,
        target: &Target<'_>,
        now: Millis,
    ) -> Option<Reply> {
        if self.resources.is_empty() {
            return None;
        }
        let path = request.path.strip_suffix(b"/").unwrap_or(request.path);
        let (rest, host) = (path.strip_prefix(WELL_KNOWN.as_bytes())?, request.host());
        let on_host =
            self.index.matchers().iter().enumerate().filter(|(_, matcher)| matcher.takes_host(&host));
        let mut resources = on_host.filter_map(|(position, _)| self.at(Some(position)));
        if let Some(resource) =
            resources.find(|resource| resource.metadata_path.trim_end_matches('/').as_bytes() == path)
        {
            return Some(resource.answer(authn, routes, request, now));
        }
        // Clients try the bare path too, and a 401 would make them start discovery again. On a public route,
        // the application may serve a document of its own.
        let is_guarded = routes.find(target).is_ok_and(|found| found.rule.auth >= Auth::Required);
        (is_guarded && matches!(rest, [] | [b'/']))
            .then(|| Reply::empty(404).with("access-control-allow-origin", "*"))
    }
}

impl Resource {
    fn compile(settings: &settings::Resource) -> Result<Self, Error> {
        let url = Url::parse(&settings.resource).at("resource")?;
        if settings.resource.contains(['?', '#', '{']) || !settings.resource.bytes().all(fits_challenge) {
            let problem = format!(
                "{} has a query, a fragment or a character that URLs escape",
                quote(&settings.resource)
            );
            return Err(Error::new(problem, "write it like https://api.example.com/v2")).at("resource");
        }
        each("scopes_supported", &settings.scopes_supported, |scope| check_scope(scope))?;
        each("authorization_servers", &settings.authorization_servers, |server| Ok(Url::parse(server)?))?;
        let default_scopes = settings.default_scopes.as_ref().unwrap_or(&settings.scopes_supported);
        each("default_scopes", default_scopes, |scope| check_scope(scope))?;
        if let Some(given) = &settings.metadata_url {
            let unfit =
                || Error::new(settings::NOT_FOR_CHALLENGE, "write an absolute URL in ASCII, without quotes");
            Url::parse(given)
                .ok()
                .filter(|_| given.bytes().all(fits_challenge))
                .ok_or_else(unfit)
                .at("metadata_url")?;
        }
        let metadata_path = format!("{WELL_KNOWN}{}", if url.path() == "/" { "" } else { url.path() });
        Ok(Self {
            identifier: settings.resource.clone(),
            metadata_url: settings
                .metadata_url
                .clone()
                .unwrap_or_else(|| format!("{}{metadata_path}", url.origin())),
            default_scopes: default_scopes.to_vec(),
            metadata_path,
            url,
            audiences: settings.audiences.to_vec(),
            scopes: settings.scopes_supported.to_vec(),
            servers: settings.authorization_servers.to_vec(),
            name: settings.resource_name.clone(),
            documentation: settings.resource_documentation.clone(),
            certificate_bound: settings.tls_client_certificate_bound_access_tokens,
        })
    }
}
