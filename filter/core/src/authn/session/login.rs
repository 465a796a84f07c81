//! The `login` section, compiled.

use std::rc::Rc;

use super::{
    call_kind::CallsInProgress,
    dialect::Dialect,
    protocol,
    seal::Sealer,
    site::{self, Site},
};
use crate::{
    authn::{
        client::Client,
        token::{Authority, Issuer, Issuers},
    },
    base::{
        limits,
        request::Request,
        text::{before, fits_scope, quote, quote_all},
        time::Millis,
    },
    settings::{self, Error, Network, Within, each},
    state::remote::{Registry, discovery},
    verdict::DocumentId,
};

const MIN_SECRET_BYTES: usize = 32;
const ENDPOINTS: [(&str, LoginEndpoint); 4] = [
    ("/login", LoginEndpoint::Login),
    ("/callback", LoginEndpoint::Callback),
    ("/logout", LoginEndpoint::Logout),
    ("/session", LoginEndpoint::Session),
];
/// `login.parameters` cannot have these, because we set them ourselves or they would select another flow.
const RESERVED_PARAMETERS: [&str; 13] = [
    "client_id",
    "client_secret",
    "code_challenge",
    "code_challenge_method",
    "max_age",
    "nonce",
    "redirect_uri",
    "request",
    "request_uri",
    "response_mode",
    "response_type",
    "scope",
    "state",
];

/// The paths that the filter serves itself.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LoginEndpoint {
    Login,
    Callback,
    Logout,
    Session,
}

pub struct Login {
    pub path: String,
    pub(in crate::authn) issuer: Rc<Issuer>,
    pub(super) authority: Rc<Authority>,
    pub(super) client: Client,
    pub(super) dialect: Dialect,
    pub(super) metadata: DocumentId,
    pub(super) network: Network,
    pub(super) scopes: Vec<String>,
    pub(super) parameters: Vec<(String, String)>,
    pub(super) max_age: Millis,
    pub(super) sealer: Rc<Sealer>,
    /// This keeps the client's cookies and refreshes apart from those of other clients.
    pub(super) tag: String,
    pub(super) calls: CallsInProgress,
    first_site: Site,
    other_sites: Vec<Site>,
}

impl Login {
    pub fn compile(
        settings: &settings::Login,
        issuers: &Issuers,
        registry: &mut Registry<'_>,
    ) -> Result<Self, Error> {
        let environment = registry.environment;
        let (listed, authority) = issuers.for_login(settings.issuer.as_deref()).at("issuer")?;
        let location = match &listed.user_flow {
            Some(flow) => discovery::locate_user_flow(environment.network, &listed.spellings, flow),
            None => discovery::locate(environment.network, &listed.spellings),
        };
        let optional = [protocol::PAR, protocol::REVOCATION];
        let metadata = location
            .and_then(|location| registry.metadata(location, listed.timing, &[protocol::TOKEN], &optional))
            .map_err(|_| {
                Error::new(
                    "this issuer's login endpoints cannot be discovered",
                    "use an issuer that is a URL",
                )
            })
            .at("issuer")?;
        if settings.client_id.is_empty() {
            return Err(Error::new("the client ID is empty", "copy it from your identity provider"))
                .at("client_id");
        }
        let secret = settings.client_secret_env.as_deref().map(|name| environment.secret(name));
        let secrets = each("cookie_secret_env", &settings.cookie_secret_env, |name| {
            let secret = environment.secret(name)?;
            let problem = || format!("the secret in {} has fewer than {MIN_SECRET_BYTES} bytes", quote(name));
            (secret.len() >= MIN_SECRET_BYTES)
                .then_some(secret)
                .ok_or_else(|| Error::new(problem(), "generate a secret with `openssl rand -base64 32`"))
        })?;
        let tag = site::tag(&authority.realm, &settings.client_id);
        let mut sites = each("origins", &settings.origins, |text| Site::compile(text, &tag))?.into_iter();
        let no_origin = Error::new(
            "the list of origins is empty",
            "list the origins at which browsers open the application",
        );
        Ok(Self {
            path: path(settings.path.as_deref().unwrap_or("/oauth2")).at("path")?,
            issuer: Rc::clone(&listed.issuer),
            client: Client {
                id: settings.client_id.clone(),
                secret: secret.transpose().at("client_secret_env")?,
                timeout: listed.timing.timeout,
                most_bytes: limits::TOKEN_ANSWER_BYTES,
            },
            dialect: Dialect { preset: listed.issuer.preset, is_b2c: listed.is_b2c },
            metadata,
            network: environment.network.clone(),
            scopes: scopes(&settings.scopes).at("scopes")?,
            parameters: parameters(settings).at("parameters")?,
            max_age: settings.max_age.positive().at("max_age")?,
            sealer: Rc::new(Sealer::new(&secrets, &authority.realm, &settings.client_id)),
            authority,
            tag,
            calls: CallsInProgress::default(),
            first_site: sites.next().ok_or(no_origin).at("origins")?,
            other_sites: sites.collect(),
        })
    }

    pub fn endpoint(&self, path: &[u8]) -> Option<LoginEndpoint> {
        let rest = path.strip_prefix(self.path.as_bytes())?;
        ENDPOINTS.into_iter().find_map(|(name, endpoint)| (name.as_bytes() == rest).then_some(endpoint))
    }

    /// Picks the configured origin that matches the request's host, or else its `X-Forwarded-Host`, or else
    /// the first. A request can never introduce an origin of its own.
    pub(super) fn site(&self, request: &Request<'_>) -> &Site {
        if self.other_sites.is_empty() {
            return &self.first_site;
        }
        let forwarded = request.header("x-forwarded-host").map(|hosts| before(hosts, b',').trim_ascii());
        let of_host = |host: &[u8]| {
            let all = [&self.first_site].into_iter().chain(&self.other_sites);
            all.filter(|site| site.has_authority(host))
                .min_by_key(|site| site.is_secure != request.came_over_tls())
        };
        of_host(request.authority).or_else(|| of_host(forwarded?)).unwrap_or(&self.first_site)
    }

    /// The URL of one of our endpoints.
    pub(super) fn url(&self, origin: &str, endpoint: LoginEndpoint) -> String {
        let name = ENDPOINTS.into_iter().find_map(|(name, own)| (own == endpoint).then_some(name));
        format!("{origin}{}{}", self.path, name.unwrap_or_default())
    }
}

fn path(text: &str) -> Result<String, Error> {
    let is_plain = |segment: &str| {
        !segment.trim_matches('.').is_empty()
            && segment.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte))
    };
    match text.strip_prefix('/') {
        Some(rest) if rest.split('/').all(is_plain) => Ok(text.to_owned()),
        _ => Err(Error::new(
            "this is not a valid login path",
            "write it like /oauth2, without a trailing slash",
        )),
    }
}

fn scopes(written: &[String]) -> Result<Vec<String>, Error> {
    if written.is_empty() {
        return Ok(["openid", "profile", "email"].map(String::from).into());
    }
    if written.iter().any(|scope| scope.is_empty() || !fits_scope(scope)) {
        return Err(Error::new(
            "this list contains an invalid scope",
            "write each scope as a separate item, without spaces",
        ));
    }
    if !written.iter().any(|scope| scope == "openid") {
        let problem = format!("with only {}, the provider sends no ID token", quote_all(written));
        return Err(Error::new(problem, "add the scope openid"));
    }
    Ok(written.to_vec())
}

fn parameters(settings: &settings::Login) -> Result<Vec<(String, String)>, Error> {
    let checked = |(name, value): (&String, &settings::Scalar)| {
        if RESERVED_PARAMETERS.contains(&name.as_str()) {
            let remedy = "remove it, and use `scopes` or a route's `step_up` to change the login request";
            return Err(Error::new("claimgate sets this parameter itself", remedy)).at(name.as_str());
        }
        Ok((name.clone(), value.0.clone()))
    };
    settings.parameters.iter().map(checked).collect()
}
