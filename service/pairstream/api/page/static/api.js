// Requests to the sidecar, and the key that goes with them.

import { searchParameters } from "./choice.js";
import { learnNames } from "./names.js";

const KEY_SLOT = `pairstream-key ${location.pathname}`;
let key = withStorage((storage) => storage.getItem(KEY_SLOT));

/** An answer other than success. Any other error means that no answer came. */
export class Refusal extends Error {
  constructor(status, detail) {
    const reason = Array.isArray(detail) ? detail[0]?.msg?.replace("Value error, ", "") : detail;
    super(reason ?? `HTTP status ${status}`);
    this.status = status;
    this.parameter = Array.isArray(detail) ? detail[0]?.loc?.[1] : null;
  }
}

/** What to say of a failed request. Null if the whole page is affected, which the status poll reports. */
export function explain(error) {
  if (!(error instanceof Refusal) || error.status === 401 || error.status > 500) return null;
  return `This could not be answered: ${error.message}.`;
}

export const hasKey = () => Boolean(key);

export function setKey(value) {
  key = value;
  withStorage((storage) => (value ? storage.setItem(KEY_SLOT, value) : storage.removeItem(KEY_SLOT)));
}

/** The route is relative, so that the page works behind a path prefix. Blank parameters are left out. */
export async function get(route, parameters, signal) {
  const url = new URL(route, location.origin + location.pathname);
  url.search = searchParameters(parameters);
  // Not Authorization, which a proxy in front may want for itself.
  const headers = key ? { "X-API-Key": key } : {};
  const response = await fetch(url, { headers, signal, cache: "no-store" });
  if (response.ok) {
    const answer = await response.json();
    learnNames(answer);
    return answer;
  }
  const body = await response.json().catch(() => null);
  signal.throwIfAborted();
  throw new Refusal(response.status, body?.detail);
}

function withStorage(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null; // Storage is blocked, so the key lasts until a reload.
  }
}
