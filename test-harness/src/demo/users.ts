/** The accounts that the demo's identity provider offers. */
import { USER } from "../parts/provider.ts";

export interface User {
  id: string;
  roles: string[];
  /** The sign-in page shows this sentence below the user's name. */
  hint: string;
}

export const ADMIN = "demo-admin";

export const USERS: User[] = [
  { id: USER, roles: ["viewer"], hint: "Has the viewer role. Cannot open /admin." },
  { id: ADMIN, roles: ["viewer", "admin"], hint: "Also has the admin role. Can open /admin." },
];

export function findUser(id: string | null | undefined): User | undefined {
  return USERS.find((user) => user.id === id);
}
