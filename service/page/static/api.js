// Calls to the service. Paths are relative, so the page also works under a proxy's prefix.

import { byId } from "./dom.js";

const POLL_MILLISECONDS = 250;
const PASSING_STATUSES = [0, 502, 503, 504];

/** What went wrong, in the shape of the service's problem details. Status 0 means no answer. */
export class Problem extends Error {
  constructor({ detail, status = 0, errors = [] }) {
    super(detail);
    Object.assign(this, { status, errors });
  }
}

export async function call(path, options = {}) {
  const key = byId("key").value.trim();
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

export function readMarket(file, options) {
  const body = new FormData();
  body.append("file", file);
  for (const [name, value] of Object.entries(options)) body.append(name, value);
  return callForJson("v1/market", { method: "POST", body });
}

/** Polls a job until it ends or `isWanted` turns false, and gives its last state. */
export async function followJob(job, isWanted, onProgress) {
  while (isWanted() && ["queued", "running"].includes(job.state)) {
    onProgress(job);
    await new Promise((resolve) => setTimeout(resolve, POLL_MILLISECONDS));
    job = await callForJson(`v1/jobs/${job.id}`).catch((problem) => {
      // Jobs outlive a restart of the server, so keep asking.
      if (!PASSING_STATUSES.includes(problem.status)) throw problem;
      return { ...job, stage: "waiting for the server" };
    });
  }
  return job;
}

/** Runs a request as a job and gives its id, or null if `signal` aborts it, which cancels the job. */
export async function runJob(body, signal, onProgress) {
  const submitted = await callForJson("v1/jobs", { method: "POST", body });
  const cancel = () => call(`v1/jobs/${submitted.id}`, { method: "DELETE", keepalive: true });
  addEventListener("pagehide", cancel);
  try {
    const job = await followJob(submitted, () => !signal.aborted, onProgress);
    if (signal.aborted) await cancel();
    return signal.aborted || job.state === "cancelled" ? null : job.id;
  } finally {
    removeEventListener("pagehide", cancel);
  }
}
