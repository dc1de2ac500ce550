// Calls to the service. Paths are relative, so the page also works under a proxy's prefix.

import { byId } from "./dom.js";

/** What went wrong, in the shape of the service's problem details. Status 0 means no answer. */
export class Problem extends Error {
  constructor({ detail, status = 0, errors = [] }) {
    super(detail);
    Object.assign(this, { status, errors });
  }
}

export const currentKey = () => byId("key").value.trim();

export async function call(path, { key = currentKey(), ...options } = {}) {
  if (/[^\x20-\x7e]/.test(key)) throw new Problem({ status: 401, detail: "The key is not ASCII." });
  const headers = key ? { Authorization: `Bearer ${key}` } : {};
  const response = await fetch(path, { ...options, headers }).catch(() => {
    throw new Problem({ detail: "The server does not answer. Check that it is running, and try again." });
  });
  if (response.ok) return response;
  const fromProxy = {
    status: response.status,
    detail: `The server answered ${response.status} ${response.statusText}.`,
  };
  throw new Problem({ ...fromProxy, ...(await response.json().catch(() => ({}))) });
}

export const callForJson = async (path, options) => (await call(path, options)).json();

/** `settings` is the rest of a request. Members of its `market` replace the file's. */
export function readMarket(file, options, settings) {
  const body = new FormData();
  body.append("file", file);
  if (Object.keys(settings).length) body.append("request", JSON.stringify(settings));
  for (const [name, value] of Object.entries(options)) body.append(name, value);
  return callForJson("v1/market", { method: "POST", body });
}
