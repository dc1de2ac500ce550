// The page's entry point: where the request comes from, and running it.

import { callForJson } from "./api.js";
import { byId, element } from "./dom.js";
import { downloadBar } from "./downloads.js";
import { optionsForm, requestForm, textOf } from "./editor.js";
import { Job } from "./job.js";
import { MarketFile } from "./market-file.js";
import { showPreview } from "./market.js";
import { drawPlots } from "./plots.js";
import { pricingCard } from "./pricing.js";
import { clearProblem, clearProblemOf, mentionProblem, showProblem } from "./problems.js";
import { showPrices, showResults } from "./results.js";
import { ApiSchema } from "./schema.js";
import { copyJson, curlCommand, formatJson, isObject, jsonTextOf, parseJson, withChanges } from "./text.js";

const TYPING_PAUSE_MILLISECONDS = 400;
const NOT_CANCELLED = "The job could not be cancelled";

let api;
let request = {};
// Where it came from: an `example`, or a `fileName` and perhaps its `marketFile`. It `isInForm` once the form holds
// it, and `isReady` while it can run. `reading` marks the latest reading of the file.
let source = {};
let beforeBrokenJson = null; // while the JSON does not parse, the request as it last did
let running = null; // the job under way
let shown = null; // the job on show. Only one that was run from here has a `body`

function setRequest(value) {
  request = value;
  beforeBrokenJson = null;
  source.isInForm = source.isReady = true;
  byId("editor").replaceChildren(...requestForm(api, request));
  refresh();
}

function refresh() {
  const isReady = source.isReady && !beforeBrokenJson;
  const job = running ?? shown;
  const isStored = Boolean(job) && !job.body;
  byId("run").disabled = !isReady || Boolean(running);
  byId("cancel").hidden = byId("progress").hidden = !running;
  byId("stale").hidden = !shown?.body || (isReady && shown.body === JSON.stringify(request));
  byId("stored").hidden = !isStored;
  document.body.classList.toggle("beside-stored", isStored);
  byId("example").value = (!isStored && source.example) || "";
  byId("file-name").textContent = source.fileName ?? "A request as JSON, or a market as CSV, Excel or Parquet";
  byId("editor").inert = !source.isInForm;
  if (byId("curl-section").open) byId("curl").textContent = isReady ? curlCommand(request, api.needsKey) : "";
  if (byId("json-section").open && !beforeBrokenJson && document.activeElement !== byId("json"))
    byId("json").value = source.isInForm ? formatJson(request) : "";
}

/** The address names the job under way or on show, so that it can be reloaded or passed on. */
function showAddress() {
  const id = running?.id ?? shown?.id;
  history.replaceState(null, "", id ? `#job=${id}` : location.pathname + location.search);
}

const drawing = (promise) => promise.catch((error) => showProblem("The plots could not be drawn", error));

/** Cancels a job that was run from here. Another's is only no longer followed. */
function clearResult(hint = "Choose an example or drop a file, set the model, and calibrate.") {
  clearProblem();
  if (running?.body) cancel();
  else running = null;
  byId("stage").textContent = "";
  shown = null;
  showAddress();
  drawPlots(byId("results"), element("p", { class: "placeholder" }, hint));
  refresh();
}

/** Until `setRequest`, nothing can run: the request still holds the previous market. */
function beginSource(origin) {
  source = origin;
  beforeBrokenJson = null;
  byId("about").textContent = "";
  byId("file-options").replaceChildren();
  clearResult(origin.fileName && "");
}

function openExample(example) {
  beginSource({ example });
  byId("about").textContent = api.examples[example].summary;
  setRequest(structuredClone(api.examples[example].value));
}

async function openFile(file) {
  const { marketFile, isInForm } = source;
  // A new file starts clean. One that had to be mended keeps what has been set for it.
  const isMended = marketFile?.hasFailed && source.fileName === file.name;
  const mine = { fileName: file.name, ...(isMended && { marketFile, isInForm }) };
  beginSource(mine);
  try {
    const text = await jsonTextOf(file);
    if (source !== mine) return;
    if (text === null) {
      (mine.marketFile ??= new MarketFile(file)).file = file;
      return await readMarketFile();
    }
    mine.marketFile = null;
    byId("json").value = text;
    readJson("The file could not be read", true);
  } catch (error) {
    showProblem("The file could not be read", error);
  }
}

/** The file's market, or its problem. Null if the page has moved on meanwhile. */
async function fetchMarket(isFromDisk) {
  const [mine, { marketFile }, reading] = [source, source, Symbol()];
  Object.assign(mine, { reading, isReady: false });
  byId("about").textContent = "Reading…";
  refresh();
  const wait = () => new Promise((resolve) => setTimeout(resolve, TYPING_PAUSE_MILLISECONDS));
  const isLatest = () => source === mine && mine.reading === reading;
  const read = await (isFromDisk ? marketFile.load() : wait())
    .then(() => isLatest() && marketFile.read())
    .catch((problem) => ({ problem }));
  if (!isLatest()) return null;
  byId("about").textContent = "";
  if (!(marketFile.hasFailed = Boolean(read.problem))) {
    marketFile.market = { ...read.market, warnings: read.warnings };
    if (!shown) drawing(showPreview(byId("results"), mine.fileName, read));
  }
  return read;
}

/** An error that names an option brings that option's input to the front. */
async function readMarketFile() {
  const { marketFile, fileName } = source;
  clearResult("");
  const read = await fetchMarket(true);
  if (!read) return;
  const named = (read.problem?.errors ?? []).map(({ field }) => field).filter((field) => field in api.fileOptions);
  named.forEach((name) => marketFile.asked.add(name));
  byId("file-options").replaceChildren(...optionsForm(api, marketFile));
  const title = named.length ? "The file leaves something open" : "The file could not be read";
  if (read.problem) return showProblem(title, read.problem, document.querySelector("aside"));
  const own = source.isInForm ? request : { label: fileName.slice(0, 200), model: { type: "heston" }, fit: {} };
  setRequest(Object.assign(own, { market: copyJson(marketFile.market) }));
}

/** A file's strikes and warnings may rest on the spot and the curves, so a change to those reads it again. */
async function editForm({ target }) {
  const { marketFile } = source;
  if (!marketFile?.absorb(request)) return refresh();
  const option = byId("file-options").querySelector(`[name="${CSS.escape(target.name.replace("market.", ""))}"]`);
  if (option) option.value = target.value;
  const read = await fetchMarket(false);
  if (!read) return;
  if (read.problem) return mentionProblem("The market cannot be used", read.problem, document.querySelector("aside"));
  clearProblem("The market cannot be used");
  request.market = copyJson(marketFile.market);
  for (const input of byId("editor").querySelectorAll('[name^="market."]')) {
    const name = input.name.replace("market.", "");
    if (!(name in marketFile.edits)) input.value = textOf(request.market[name]);
  }
  source.isReady = true;
  refresh();
}

/** Edits of the form that were made while the text did not parse are carried into it. */
function readJson(title, isNew = false) {
  const box = byId("json");
  clearProblem();
  try {
    let value = parseJson(box.value);
    if (!isObject(value)) throw new Error("A request is a JSON object with a market and a model.");
    if (beforeBrokenJson && JSON.stringify(beforeBrokenJson) !== JSON.stringify(request)) {
      const place = box.selectionStart;
      box.value = formatJson((value = withChanges(value, beforeBrokenJson, request)));
      box.setSelectionRange(place, place);
    }
    leaveMarketFile(value);
    setRequest(value);
  } catch (error) {
    beforeBrokenJson ??= copyJson(request);
    showProblem(title, error);
    refresh();
    if (!isNew) return;
    byId("json-section").open = true;
    box.setSelectionRange(error.at ?? 0, (error.at ?? 0) + 1);
    box.focus();
  }
}

/** A market that is edited as JSON is its own. The file's warnings stay only where they name what was left out. */
function leaveMarketFile({ market }) {
  const { marketFile } = source;
  if (marketFile && (!marketFile.market || marketFile.changesIn(market).length)) {
    const outdated = (marketFile.market?.warnings ?? []).filter(({ code }) => !/dropped|skipped/.test(code));
    source = { isInForm: true, outdated: outdated.map(({ message }) => message) };
    byId("file-options").replaceChildren();
    byId("about").textContent = "The market is now that of the JSON, and no longer follows the file.";
    if (!shown && !running) clearResult();
  }
  if (source.outdated && Array.isArray(market?.warnings))
    market.warnings = market.warnings.filter((warning) => !source.outdated.includes(warning?.message));
}

function showProgress({ state, stage, progress, place }) {
  byId("progress").value = progress;
  byId("stage").textContent = `${stage ?? state}, ${place ? `place ${place}` : `${Math.floor(100 * progress)}%`}`;
  showAddress();
}

/** Follows `job` to its end and shows it, unless the page has moved on. */
async function follow(job, failure) {
  const mine = source;
  running = job;
  clearProblem();
  showProgress({ state: "sending", progress: 0 });
  refresh();
  let outcome = "";
  try {
    const { state } = await job.follow(() => running === job, showProgress);
    clearProblem(NOT_CANCELLED);
    if (state === "cancelled") outcome = "Cancelled";
    else if (running === job && source === mine) {
      const reply = await job.result();
      if (running === job && source === mine) showReply(job, reply);
    }
  } catch (error) {
    if (running === job) showProblem(failure, error, job.body && byId("request"));
    if (error.status === 401 && !job.body) byId("key").onchange = () => openAddress(`#job=${job.id}`);
  }
  if (running !== job) return;
  running = null;
  byId("stage").textContent = outcome;
  showAddress();
  refresh();
}

function showReply(job, reply) {
  shown = job;
  const { panel, opener } = reply.trades ? {} : pricingCard(api, job.path, reply);
  const show = reply.trades ? showPrices : showResults;
  drawing(show(byId("results"), reply, downloadBar(job.path, reply, opener), panel));
}

/** If this fails, the job is still followed, and so can be cancelled again. */
function cancel() {
  clearProblem(NOT_CANCELLED);
  running?.cancel().catch((error) => showProblem(NOT_CANCELLED, error));
}

async function openAddress(address = location.hash) {
  const [, id] = address.match(/^#job=([\w-]+)$/) ?? [];
  byId("key").onchange = null;
  if (running?.body) return showAddress();
  if (id && id !== (running ?? shown)?.id) await follow(new Job({ id }), "The job could not be opened");
}

/** Pages on plain HTTP cannot write to the clipboard, so there the text is only selected. */
function copyCurl() {
  getSelection().selectAllChildren(byId("curl"));
  navigator.clipboard?.writeText(byId("curl").textContent);
}

function listen() {
  const instead = (action) => (event) => {
    event.preventDefault();
    action(event);
  };
  byId("example").onchange = (event) => openExample(event.target.value);
  byId("file").onchange = ({ target }) => {
    if (target.files.length) openFile(target.files[0]);
    target.value = ""; // So that the same file can be chosen again once it is mended.
  };
  document.ondragover = instead(() => document.body.classList.add("dragging"));
  document.ondragleave = () => document.body.classList.remove("dragging");
  document.ondrop = instead(({ dataTransfer }) => {
    document.body.classList.remove("dragging");
    if (dataTransfer.files.length) openFile(dataTransfer.files[0]);
  });
  byId("source").onsubmit = instead(() => source.marketFile && readMarketFile());
  byId("file-options").oninput = () => {
    Object.assign(source, { isReady: false, reading: null });
    byId("about").textContent = "Read the file again to use these options.";
    refresh();
  };
  byId("editor").oninput = editForm;
  document.querySelector("aside").addEventListener("input", ({ target }) => clearProblemOf(target), true);
  onhashchange = () => openAddress();
  let isReloading = false; // The address then brings the job back, so it may run on.
  addEventListener("pageswap", ({ activation }) => (isReloading = activation?.navigationType === "reload"));
  onpagehide = () => !isReloading && running?.body && running.cancel().catch(() => {});
  byId("json-section").ontoggle = byId("curl-section").ontoggle = ({ target }) => {
    refresh();
    target.scrollIntoView({ block: "nearest" });
  };
  byId("json").oninput = () => readJson("The JSON could not be read");
  byId("request").onsubmit = instead(() => follow(new Job({ body: JSON.stringify(request) }), "The calibration did not run"));
  byId("cancel").onclick = cancel;
  byId("back").onclick = () => clearResult();
  byId("copy").onclick = copyCurl;
}

try {
  api = new ApiSchema(await callForJson("openapi.json"));
  const names = Object.keys(api.examples);
  byId("key-row").hidden = !api.needsKey;
  byId("example").append(
    ...names.map((name) => element("option", {}, name)),
    element("option", { value: "", hidden: true }, "none"),
  );
  listen();
  const address = location.hash;
  openExample(names[0]);
  await openAddress(address);
} catch (error) {
  showProblem("The page could not start", error);
}
