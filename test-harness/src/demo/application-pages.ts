/** The pages of the demo's application. They read only the identity headers, and leave every access check to the filter. */
import type { IncomingHttpHeaders } from "node:http";
import { type Html, html } from "./html.ts";
import type { Page } from "./page.ts";

const PREFIX = "x-identity-";

const PLACES = [
  { path: "/orders", title: "Orders", hint: "Any signed-in user can open /orders." },
  { path: "/admin", title: "Admin", hint: "/admin requires the admin role." },
  { path: "/public", title: "Public page", hint: "Anyone can open /public." },
  { path: "/session", title: "Session", hint: "See what a script can read." },
];

export function applicationPage(path: string, headers: IncomingHttpHeaders): Page {
  const place = PLACES.find((place) => place.path === (path === "/" ? "/orders" : path));
  const title = place?.title ?? "Page not found";
  const links = PLACES.map(
    (link) =>
      html`<li><a class="choice" href="${link.path}"${link === place ? html` aria-current="page"` : ""}>
${link.title} <small>${link.hint}</small></a></li>`,
  );
  const content = html`${summary(title, headers)}
<div class="columns">
${path === "/session" ? SESSION : identityHeaders(headers)}
<nav class="card" aria-labelledby="try"><h2 id="try">Things to try</h2><ul class="choices">${links}</ul></nav>
</div>`;
  return { status: place ? 200 : 404, server: "Application", title, content };
}

function summary(title: string, headers: IncomingHttpHeaders): Html {
  const subject = headers[`${PREFIX}subject`];
  const who = subject
    ? html`You are signed in as <b>${String(subject)}</b>.`
    : html`This page is public, so claimgate did not check who you are.`;
  const signOut = html`<form method="post" action="/oauth2/logout"><button class="button">Sign out</button></form>`;
  return html`<section class="card summary"><div><h1>${title}</h1><p>${who}</p></div>
${headers[`${PREFIX}method`] === "session" ? signOut : ""}</section>`;
}

const SESSION = html`<section class="card"><h2>Session details</h2>
<p>A script on this page requested <code>/oauth2/session</code>. The response never contains a token.</p>
<pre id="session" aria-live="polite"></pre>
<noscript><p>Turn on JavaScript to see the response.</p></noscript></section>`;

function identityHeaders(headers: IncomingHttpHeaders): Html {
  const rows = Object.entries(headers)
    .filter(([name]) => name.startsWith(PREFIX))
    .map(([name, value]) => html`<div><dt>${name}</dt><dd>${shownValue(name, String(value))}</dd></div>`);
  const content = rows.length
    ? html`<p>claimgate added these headers to your request.</p><dl>${rows}</dl>`
    : html`<p>The application receives no identity headers on a public route, even if you are signed in.</p>`;
  return html`<section class="card"><h2>Identity headers</h2>${content}</section>`;
}

/** The envelope is shown decoded, because its base64url form is unreadable and looks like a token. */
function shownValue(name: string, value: string): Html | string {
  if (name !== `${PREFIX}envelope`) return value;
  try {
    const json = JSON.stringify(JSON.parse(Buffer.from(value, "base64url").toString()), null, 2);
    return html`<details><summary>Show the decoded JSON</summary><pre>${json}</pre></details>`;
  } catch {
    return "(not valid JSON)";
  }
}
