/** The steps that a person takes in the demo's pages. */
import type { Page } from "playwright-core";

/** Waits for a page with this main heading. */
export function reaches(tab: Page, name: string): Promise<void> {
  return tab.getByRole("heading", { level: 1, name, exact: true }).waitFor();
}

/** Presses a button or a link, and waits for the page with this heading. */
export async function press(tab: Page, name: string, heading: string): Promise<void> {
  await tab.getByRole("button", { name }).or(tab.getByRole("link", { name })).click();
  await reaches(tab, heading);
}

export async function signIn(tab: Page, site: string, user: string): Promise<void> {
  await tab.goto(`${site}/orders`);
  await press(tab, `Sign in as ${user}`, "Orders");
}

/** Signs out of the application and of the identity provider. */
export async function signOut(tab: Page): Promise<void> {
  await press(tab, "Sign out", "Sign out of the provider too?");
  await press(tab, "Sign out", "Signed out");
}

/** Returns the identity headers that the application's page lists. */
export async function listedHeaders(tab: Page): Promise<Record<string, string | undefined>> {
  const [names, values] = [await tab.locator("dt").allInnerTexts(), await tab.locator("dd").allInnerTexts()];
  return Object.fromEntries(names.map((name, index) => [name, values[index]]));
}
