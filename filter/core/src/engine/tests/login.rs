//! A browser, and a provider whose answers the test chooses.

mod client_auth;
mod cookies;
mod crowd;
mod dialects;
mod flow;
mod hosts;
mod idle;
mod logout;
mod pages;
mod provider;
mod recheck;
mod refresh;
mod response;
mod scopes;
mod shared_store;
mod slow;
mod start;
mod upstream;
mod userinfo;

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::{
    Decision, Header,
    host::Clock,
    testing::{ISSUER, Outcome, Signer, World, headers, with},
};

const ORIGIN: &str = "https://api.example.com";
const METADATA: &str = "https://auth.example.com/.well-known/openid-configuration";
const TOKEN: &str = "https://auth.example.com/token";
const PAR: &str = "https://auth.example.com/par";
const INTROSPECT: &str = "https://auth.example.com/introspect";
const USERINFO: &str = "https://auth.example.com/userinfo";

struct Browser {
    world: World,
    signer: Signer,
    jar: BTreeMap<String, String>,
}

fn entry(changes: Value) -> Value {
    with(
        json!({"client_id": "web", "client_secret_env": "SECRET", "origins": ORIGIN, "cookie_secret_env": "COOKIE"}),
        changes,
    )
}

fn config(signer: &Signer, login: Value, top: Value) -> Value {
    signer.config(json!({}), with(json!({"login": entry(login)}), top))
}

fn parameters(url: &str) -> BTreeMap<String, String> {
    form_urlencoded::parse(url.split_once('?').map_or(url, |(_, query)| query).as_bytes())
        .into_owned()
        .collect()
}

fn cookies_of_version_1() -> BTreeMap<String, String> {
    let pairs = include_str!("../../testing/session-v1.txt").lines().filter_map(|line| line.split_once('='));
    pairs.map(|(name, value)| (name.into(), value.into())).collect()
}

fn set_cookies(outcome: &Outcome) -> Vec<&str> {
    let headers = match &outcome.0 {
        Decision::Allow(admission) => &admission.response_headers,
        _ => &outcome.reply().headers,
    };
    headers.iter().filter(|(name, _)| *name == "set-cookie").map(|(_, value)| value.as_str()).collect()
}

impl Browser {
    fn new(login: Value, top: Value) -> Self {
        let signer = Signer::quick();
        let browser = Self { world: World::new(config(&signer, login, top)), signer, jar: BTreeMap::new() };
        browser.publish(json!({}));
        browser
    }

    /// With changes to the issuer's settings.
    fn at(issuer: Value, login: Value, top: Value) -> Self {
        let mut browser = Self::new(json!({}), json!({}));
        let mut config = config(&browser.signer, login, top);
        config["issuers"][0] = with(config["issuers"][0].clone(), issuer);
        browser.world = browser.world.sibling(config);
        browser
    }

    fn signed_in(login: Value, top: Value) -> Self {
        let mut browser = Self::new(login, top);
        assert_eq!(browser.sign_in("/", json!({}), json!({})).header("location"), format!("{ORIGIN}/"));
        browser
    }

    fn publish(&self, more: Value) {
        let usual = json!({"issuer": ISSUER, "authorization_endpoint": format!("{ISSUER}/auth?p=1"), "token_endpoint": TOKEN});
        self.world.servers.serve(METADATA, with(usual, more));
    }

    /// Another configuration, or another replica, with the same browser before it.
    fn moved(&self, login: Value, top: Value) -> World {
        self.world.sibling(config(&self.signer, login, top))
    }

    fn headers(&self, line: &str, more: &[(&str, &str)]) -> Vec<Header> {
        let cookie =
            self.jar.iter().map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>().join("; ");
        headers(line, &[more, &[("cookie", cookie.as_str())]].concat())
    }

    fn send(&mut self, line: &str, more: &[(&str, &str)]) -> Outcome {
        let headers = self.headers(line, more);
        let decision = self.world.begin(&headers);
        let outcome = self.world.finish(&headers, decision);
        self.keep_cookies(&outcome);
        outcome
    }

    fn keep_cookies(&mut self, outcome: &Outcome) {
        for cookie in set_cookies(outcome) {
            let (name, value) = cookie.split(';').next().unwrap().split_once('=').unwrap();
            self.jar.insert(name.into(), value.into());
        }
        self.jar.retain(|_, value| !value.is_empty());
    }

    fn fetch(&mut self, path: &str) -> Outcome {
        self.send(&format!("GET {path}"), &[("sec-fetch-mode", "cors")])
    }

    fn open(&mut self, path: &str) -> Outcome {
        self.send(&format!("GET {path}"), &[("sec-fetch-mode", "navigate")])
    }

    /// The token endpoint's next answer, with changes to the ID token's claims and to its own members.
    fn grant(&self, claims: Value, members: Value) {
        let now = self.world.host.now() / 1000;
        let id_token =
            self.signer.token(with(json!({"aud": "web", "iat": now, "exp": now + 300, "sid": "s1"}), claims));
        let usual = json!({"access_token": "access-1", "token_type": "Bearer", "expires_in": 100, "refresh_token": "refresh-1", "id_token": id_token});
        self.world.servers.serve(TOKEN, with(usual, members));
    }

    /// Comes back from the authorization request at this address.
    fn come_back(&mut self, request: &str, claims: Value, members: Value) -> Outcome {
        let asked = parameters(request);
        self.grant(with(json!({"nonce": asked["nonce"]}), claims), members);
        self.open(&format!("/oauth2/callback?code=c&state={}", asked["state"]))
    }

    fn sign_in(&mut self, path: &str, claims: Value, members: Value) -> Outcome {
        let left = self.open(path);
        self.come_back(left.header("location"), claims, members)
    }

    /// Follows the redirects that stay on our origin.
    fn follow(&mut self, mut outcome: Outcome) -> Outcome {
        while let Some(path) = outcome.header("location").strip_prefix(ORIGIN).map(String::from) {
            outcome = self.open(&path);
        }
        outcome
    }

    fn last_form(&self) -> BTreeMap<String, String> {
        parameters(self.world.servers.calls.borrow().last().unwrap().2.as_deref().unwrap())
    }
}
