// What the API key may do, so that no page offers a change that would be refused.

import * as api from "./api.js";

const SCOPES = ["read", "write", "admin"];

let scope = "read";

export async function loadScope() {
  ({ scope } = await api.access());
}

export const may = (needed) => SCOPES.indexOf(scope) >= SCOPES.indexOf(needed);
