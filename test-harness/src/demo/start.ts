/** Starts the part of the demo that a browser uses. */
import type { Envoy } from "../parts/envoy.ts";
import { DemoApplication } from "./application.ts";
import { startLogin } from "./login.ts";
import { DemoProvider } from "./provider.ts";

export interface DemoSite {
  application: DemoApplication;
  provider: DemoProvider;
  /** The Envoy that signs browsers in. */
  login: Envoy;
}

/** `choosePort` receives a port number from the example files, and returns the port to use in its place. */
export async function startSite(choosePort: (usual: number) => Promise<number>): Promise<DemoSite> {
  const application = await new DemoApplication().start(await choosePort(8080));
  const port = await choosePort(10_001);
  const provider = await new DemoProvider(`http://127.0.0.1:${port}`).start(await choosePort(9400));
  const login = await startLogin({
    8080: application.port,
    9400: provider.port,
    9902: await choosePort(9902),
    10001: port,
  });
  return { application, provider, login };
}
