/** The demo's application. A browser gets a page, and any other client gets its own request back as JSON. */
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { Loopback } from "../rig/server.ts";
import { applicationPage } from "./application-pages.ts";
import { sendPage } from "./page.ts";

/** Browsers share cookies between the ports of a host, so `cookie` also contains the provider's session. */
const SECRET_HEADERS = ["authorization", "proxy-authorization", "cookie"];

export class DemoApplication extends Loopback {
  constructor() {
    super(createServer({ maxHeaderSize: 1 << 18, keepAliveTimeout: 0 }, answer));
  }
}

function answer({ method, url = "/", headers }: IncomingMessage, response: ServerResponse): void {
  const [path = "/"] = url.split("?");
  if (headers.accept?.includes("text/html") && path !== "/healthz") {
    sendPage(response, applicationPage(path, headers));
    return;
  }
  const shown = Object.entries(headers).map(([name, value]) => [
    name,
    SECRET_HEADERS.includes(name) ? "(hidden)" : value,
  ]);
  response.writeHead(200, { "content-type": "application/json", "cache-control": "no-store" });
  response.end(`${JSON.stringify({ echo: true, method, url, headers: Object.fromEntries(shown) }, null, 2)}\n`);
}
