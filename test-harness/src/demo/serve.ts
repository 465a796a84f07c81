/** Runs one of the demo's servers on every address of its container. Usage: serve.ts application|provider PORT */
import { once } from "node:events";
import { DemoApplication } from "./application.ts";
import { DemoProvider } from "./provider.ts";

/** The environment gives the URLs that a browser uses, because a container cannot know its published ports. */
function provider(): DemoProvider {
  const { ISSUER: issuer, SITE: site } = process.env;
  if (!issuer || !site) throw new Error("set ISSUER to the provider's URL, and SITE to the application's origin");
  const server = new DemoProvider(site);
  server.issuer = issuer;
  return server;
}

const [role, port] = process.argv.slice(2);
if (role !== "application" && role !== "provider")
  throw new Error("the first argument must be application or provider");
const server = role === "provider" ? provider() : new DemoApplication();
server.port = Number(port);
if (server instanceof DemoProvider) server.serve();
await once(server.server.listen(server.port, "0.0.0.0"), "listening");
console.log(`The ${role} listens on port ${server.port}.`);
