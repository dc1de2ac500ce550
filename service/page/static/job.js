// A job that the page follows.

import { call, callForJson, currentKey } from "./api.js";

const POLL_MILLISECONDS = 250;
const FINAL_STATUSES = [401, 403, 404];

/** It keeps the key with which it began, since only that key owns it. */
export class Job {
  #key = currentKey();
  #first; // a promise of its first known state

  /** Submits the request in `body`, or else looks up the job `id`. */
  constructor({ body, id }) {
    Object.assign(this, { body, id });
    const key = this.#key;
    this.#first = body ? callForJson("v1/jobs", { method: "POST", body, key }) : this.#state();
  }

  get path() {
    return `v1/jobs/${this.id}`;
  }

  #state() {
    return callForJson(this.path, { key: this.#key });
  }

  /** Polls it until it ends or `isWanted` turns false, and gives its last state. */
  async follow(isWanted, onProgress) {
    let job = await this.#first;
    this.id = job.id;
    while (isWanted() && ["queued", "running"].includes(job.state)) {
      onProgress(job);
      await new Promise((resolve) => setTimeout(resolve, POLL_MILLISECONDS));
      job = await this.#state().catch((problem) => {
        // Jobs outlive a restart of the server, so keep asking.
        if (FINAL_STATUSES.includes(problem.status)) throw problem;
        return { ...job, stage: "waiting for the server" };
      });
    }
    return job;
  }

  result() {
    return callForJson(`${this.path}/result`, { key: this.#key });
  }

  /** Once the id is known nothing is awaited before the call, so that it is sent even as the page closes. */
  async cancel() {
    this.id ??= (await this.#first.catch(() => null))?.id;
    if (this.id) await call(this.path, { method: "DELETE", keepalive: true, key: this.#key });
  }
}
