// A market file, with the options for reading it and the members of its market that the form replaces.

import { Problem, readMarket } from "./api.js";
import { copyJson } from "./text.js";

const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);

export class MarketFile {
  options = {};
  asked = new Set(); // the options that an error has named
  edits = {}; // of the market. Null removes a member
  market = null; // as last read, with the edits
  hasFailed = false;
  #copy;
  #isImplied = false; // whether the short rate replaces the file's curve

  constructor(file) {
    this.file = file;
  }

  /** A browser refuses to read a file that has changed since it was chosen. */
  async load() {
    const bytes = await this.file.arrayBuffer().catch(() => {
      this.hasFailed = true;
      throw new Problem({ detail: `${this.file.name} has changed or moved on disk. Choose it again; your settings stay.` });
    });
    this.#copy = new File([bytes], this.file.name);
  }

  /** The reply of `/v1/market`. A value in the form outranks the option of the same name. */
  read() {
    const options = Object.fromEntries(Object.entries(this.options).filter(([name]) => !(name in this.edits)));
    const settings = {
      ...(Object.keys(this.edits).length && { market: this.edits }),
      ...(this.#isImplied && { short_rate: { type: "vasicek" } }),
    };
    return readMarket(this.#copy, options, settings);
  }

  /** Takes in the form's changes, and says whether the file must be read again: its strikes may rest on them. */
  absorb({ market, short_rate }) {
    const changed = this.changesIn(market);
    for (const name of changed) this.edits[name] = market[name] ?? null;
    this.market = copyJson(market);
    const wasImplied = this.#isImplied;
    this.#isImplied = short_rate?.type === "vasicek";
    return changed.length > 0 || wasImplied !== this.#isImplied;
  }

  changesIn(market) {
    return Object.keys({ ...this.market, ...market }).filter((name) => !same(this.market[name], market?.[name]));
  }
}
