//! The few pages that a person sees. They load nothing and run nothing.

use super::{ErrorStyle, Reply, body};
use crate::{
    authn::session::{Login, LoginEndpoint},
    verdict::{ErrorClass, ErrorInfo, Reason, Refusal},
};

const STYLE: &str = ":root{color-scheme:light dark}\
body{margin:0;font:1rem/1.5 system-ui,sans-serif}\
main{max-width:34rem;margin:18vh auto 0;padding:0 1.25rem;overflow-wrap:anywhere}\
h1{font-size:1.5rem;margin:0 0 .75rem}\
blockquote{margin:1rem 0;padding-left:1rem;border-left:3px solid gray}\
nav{display:flex;flex-wrap:wrap;gap:1.25rem;align-items:center;margin:1.5rem 0}\
button{font:inherit;padding:.4rem 1rem}";
/// No `form-action`: browsers would hold the redirect to the provider to it.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; frame-ancestors 'none'";

fn escape(text: &str) -> String {
    [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")]
        .into_iter()
        .fold(text.to_owned(), |text, (special, entity)| text.replace(special, entity))
}

/// `content` is HTML.
fn page(status: u16, title: &str, content: &str) -> Reply {
    let body = format!(
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>{title}</title>\n<style>{STYLE}</style>\n<main>\n<h1>{title}</h1>\n{content}</main>\n</html>\n"
    );
    Reply { body, ..Reply::empty(status) }
        .with("content-type", "text/html; charset=utf-8")
        .with("content-security-policy", POLICY)
        .with("x-content-type-options", "nosniff")
        // A callback's address holds a code.
        .with("referrer-policy", "same-origin")
        .with("cache-control", "no-store")
}

fn sign_in_link(login: &Login, return_to: Option<&str>, words: &str) -> String {
    let return_to: String = form_urlencoded::byte_serialize(return_to.unwrap_or("/").as_bytes()).collect();
    format!("<a href=\"{}/login?return_to={return_to}\">{words}</a>", login.path)
}

impl Reply {
    pub(crate) fn signed_out(login: &Login) -> Self {
        let link = sign_in_link(login, None, "Sign in again");
        page(
            200,
            "Signed out",
            &format!("<p>You are signed out of this application.</p>\n<nav>{link}</nav>\n"),
        )
    }

    /// `endpoint` is ours, if the request was for one.
    pub(crate) fn refusing_page(
        style: &ErrorStyle,
        login: &Login,
        endpoint: Option<LoginEndpoint>,
        refusal: &Refusal,
    ) -> Self {
        let (reason, class) = (refusal.reason, refusal.reason.class());
        // A page has no challenge that a browser could meet.
        let status = Some(super::status(class, style.format))
            .filter(|status| ![401, 422].contains(status))
            .unwrap_or(403);
        let (title, advice) = match (endpoint, reason) {
            (Some(LoginEndpoint::Logout), Reason::CrossSiteRequest) => {
                ("Sign out?", "Another site sent you here. Nothing has changed.")
            }
            (Some(LoginEndpoint::Logout), _) => {
                ("Partly signed out", "You are signed out here, but maybe not at your identity provider.")
            }
            (_, Reason::LoginUnknown) => (
                "Sign-in failed",
                "If you came back with the Back button, just continue. Otherwise, allow cookies for this site.",
            ),
            _ if class == ErrorClass::Unavailable => ("Temporarily unavailable", "Try again in a moment."),
            _ if class == ErrorClass::Limited => ("Too many requests", "Try again in a moment."),
            _ if status == 403 => ("Access denied", ""),
            (None, _) => ("Bad request", ""),
            _ => ("Sign-in failed", ""),
        };
        let said = match &refusal.info {
            ErrorInfo::Message(words) if reason == Reason::LoginDenied => Some(words),
            _ => None,
        };
        let description = if said.is_some() {
            style.message(reason).unwrap_or(reason.description())
        } else {
            body::description(style, refusal)
        };
        let mut content = format!("<p>{}. {advice}</p>\n", escape(description.trim_end_matches('.')));
        content.extend(said.map(|words| format!("<blockquote>{}</blockquote>\n", escape(words))));

        let user = refusal.caller.subject.as_deref().filter(|_| refusal.caller.method == Some("session"));
        content.extend(
            user.filter(|_| endpoint.is_none())
                .map(|user| format!("<p>You are signed in as <b>{}</b>.</p>\n", escape(user))),
        );
        let sign_out = format!(
            "<form method=\"post\" action=\"{}/logout\"><button>Sign out</button></form>",
            login.path
        );
        let actions = match endpoint {
            _ if reason == Reason::LoginUnknown => "<a href=\"/\">Continue</a>".into(),
            Some(LoginEndpoint::Logout) if reason == Reason::CrossSiteRequest => sign_out,
            Some(LoginEndpoint::Login | LoginEndpoint::Callback) => {
                sign_in_link(login, refusal.return_to.as_deref(), "Try again")
            }
            None if user.is_some() && status == 403 => sign_out,
            _ => String::new(),
        };
        content.extend((!actions.is_empty()).then(|| format!("<nav>{actions}</nav>\n")));
        content += &format!("<p><small>Reason: <code>{}</code></small></p>\n", reason.name());
        page(status, title, &content).completed(refusal)
    }
}
