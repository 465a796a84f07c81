/** The frame and the response headers that all pages of the demo share. A page loads nothing from another host. */
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import type { ServerResponse } from "node:http";
import { Html, html } from "./html.ts";

export interface Page {
  status: number;
  /** The header names the server, so that the user can follow the redirects between the two. */
  server: "Application" | "Identity provider";
  title: string;
  content: Html;
}

const read = (name: string): string => readFileSync(new URL(name, import.meta.url), "utf8").replaceAll("\r\n", "\n");
const hash = (text: string): string => `'sha256-${createHash("sha256").update(text).digest("base64")}'`;
const [STYLE, SCRIPT] = [read("page.css"), read("page.js")];

const LOGO = html`<svg xmlns="http://www.w3.org/2000/svg" width="26" height="26" viewBox="0 0 26 26" aria-hidden="true">
<rect width="26" height="26" rx="7" fill="#2f5fe0"/>
<path d="M8 19v-7a5 5 0 0 1 10 0v7M13 13v6" fill="none" stroke="#fff" stroke-width="2.2" stroke-linecap="round"/></svg>`;

export const PAGE_HEADERS = {
  "content-type": "text/html; charset=utf-8",
  // Without this header, the Back button would show a user's page from the cache after that user has signed out.
  "cache-control": "no-store",
  "content-security-policy": [
    "default-src 'none'",
    `style-src ${hash(STYLE)}`,
    `script-src ${hash(SCRIPT)}`,
    "img-src data:",
    "connect-src 'self'",
    "base-uri 'none'",
    "frame-ancestors 'none'",
  ].join("; "),
  "referrer-policy": "same-origin",
  "x-content-type-options": "nosniff",
};

export function render({ server, title, content }: Page): string {
  return html`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title} - claimgate demo</title>
<link rel="icon" href="data:image/svg+xml,${encodeURIComponent(LOGO.markup)}">
<style>${new Html(STYLE)}</style>
<body class="${server === "Application" ? "wide" : "narrow"}">
<header>${LOGO}<b>claimgate demo</b> <span>${server}</span></header>
<main>${content}</main>
<script>${new Html(SCRIPT)}</script>
</body>
</html>
`.markup;
}

export function sendPage(response: ServerResponse, page: Page): void {
  response.writeHead(page.status, PAGE_HEADERS).end(render(page));
}
