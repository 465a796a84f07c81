/** The pages of the demo's identity provider. `home` is the URL of the application. */
import { Html, html } from "./html.ts";
import type { Page } from "./page.ts";
import { USERS } from "./users.ts";

function card(status: number, title: string, content: Html): Page {
  const framed = html`<section class="card"><h1>${title}</h1>${content}</section>`;
  return { status, server: "Identity provider", title, content: framed };
}

function backTo(home: string): Html {
  return html`<div class="actions"><a class="button primary" href="${home}">Go to the application</a></div>`;
}

export function welcome(home: string): Page {
  const text = html`<p>This server signs users in for the demo. Open the application, and it sends you here to sign in.</p>`;
  return card(200, "Identity provider", html`${text}${backTo(home)}`);
}

export function signIn(): Page {
  const choices = USERS.map(
    ({ id, hint }) =>
      html`<li><button class="choice" name="user" value="${id}">Sign in as ${id} <small>${hint}</small></button></li>`,
  );
  return card(
    200,
    "Sign in",
    html`<p>Choose a user. The demo does not ask for a password.</p>
<form method="post"><ul class="choices">${choices}</ul>
<div class="actions"><button class="button" name="cancel" value="yes">Cancel</button></div></form>`,
  );
}

/** Replaces a sign-in page that was used or has expired. `user` is set if the browser has a session at the provider. */
export function signInGone(home: string, user: string | undefined): Page {
  if (user) {
    const text = html`<p>You have a session at the identity provider as <b>${user}</b>. This sign-in page is no longer needed.</p>`;
    return card(410, "You are already signed in", html`${text}${backTo(home)}`);
  }
  const text = html`<p>A sign-in page works only once, and only for ten minutes. Go to the application to start again.</p>`;
  return card(410, "This sign-in page has expired", html`${text}${backTo(home)}`);
}

/** `form` is oidc-provider's own form, which contains the CSRF token. */
export function confirmSignOut(form: string): Page {
  return card(
    200,
    "Sign out of the provider too?",
    html`<p>You are signed out of the application. The identity provider has a separate session.</p>${new Html(form)}
<div class="actions"><button class="button primary" form="op.logoutForm" name="logout" value="yes">Sign out</button>
<button class="button" form="op.logoutForm">Stay signed in</button></div>`,
  );
}

export function signOutFinished(home: string, user: string | undefined): Page {
  if (!user) return card(200, "Signed out", html`<p>You are signed out of the identity provider.</p>${backTo(home)}`);
  return card(200, "Still signed in", html`<p>You are still signed in here as <b>${user}</b>.</p>${backTo(home)}`);
}

export function signOutGone(home: string): Page {
  const text = html`<p>The page was already used, or the identity provider has restarted.</p>`;
  return card(410, "This sign-out page has expired", html`${text}${backTo(home)}`);
}

/** A form that submits itself. `action` and `fields` are markup that oidc-provider has already escaped. */
export function forwarding(status: number, action: string, fields: string): Page {
  return card(
    status,
    "One moment",
    html`<p>If nothing happens, press Continue.</p>
<form method="post" action="${new Html(action)}" data-automatic>${new Html(fields)}
<div class="actions"><button class="button primary">Continue</button></div></form>`,
  );
}

export function failure(home: string, status: number, detail: string): Page {
  const [title, text] =
    status === 404
      ? ["Page not found", "The identity provider has no page at this address."]
      : ["The request failed", "The identity provider could not complete this request."];
  return card(status, title, html`<p>${text}</p>${backTo(home)}<p class="detail"><code>${detail}</code></p>`);
}
