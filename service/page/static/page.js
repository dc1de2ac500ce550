// The page's entry point: where the request comes from, running it, and taking the result away.

import { call, callForJson, followJob, readMarket, runJob } from "./api.js";
import { byId, element } from "./dom.js";
import { optionsForm, requestForm } from "./editor.js";
import { showPreview } from "./market.js";
import { drawPlots } from "./plots.js";
import { pricingCard } from "./pricing.js";
import { clearProblem, showProblem } from "./problems.js";
import { showPrices, showResults } from "./results.js";
import { ApiSchema } from "./schema.js";
import { curlCommand, formatJson, isObject, jsonTextOf, parseJson } from "./text.js";

const DOWNLOADS = [
  { label: "Result JSON", route: "result", name: "result.json", forPrices: true },
  { label: "Leverage CSV", route: "leverage.csv" },
  { label: "Local correlation CSV", route: "local_correlation.csv", indexOnly: true },
  { label: "Errors CSV", route: "errors.csv" },
  { label: "Prices CSV", route: "prices.csv", forPrices: true, pricesOnly: true },
  { label: "Report", route: "report.html", forPrices: true },
];

let api;
let request = {};
let source = null; // { usable }, and for a market file its { file, options, asked, rates, warnings }
let requestFile = null; // the market file that the request was last made from
let isJsonValid = true;
let running = null; // the AbortController of the job under way
let shown = null; // the job on show: { id }, and the `body` of its request if it was run from here

function setRequest(value) {
  request = value;
  isJsonValid = true;
  byId("editor").replaceChildren(...requestForm(api, request));
  refresh();
}

function refresh() {
  const usable = source.usable && isJsonValid;
  byId("run").disabled = !usable || Boolean(running);
  byId("cancel").hidden = byId("progress").hidden = !running;
  byId("stale").hidden = !shown || (usable && shown.body === JSON.stringify(request));
  byId("stale").textContent = shown?.body
    ? "The request has changed since this result. Calibrate again to update it."
    : "This is a stored job's result. The form does not hold its request.";
  byId("editor").inert = !source.usable;
  if (byId("curl-section").open) byId("curl").textContent = usable ? curlCommand(request, api.needsKey) : "";
  if (byId("json-section").open && isJsonValid && document.activeElement !== byId("json"))
    byId("json").value = formatJson(request);
}

/** The address names the job on show, so that it can be reloaded or passed on. */
function setShown(job) {
  shown = job;
  history.replaceState(null, "", job ? `#job=${job.id}` : location.pathname + location.search);
}

const drawing = (promise) => promise.catch((error) => showProblem("The plots could not be drawn", error));

/** Until the caller marks it usable, nothing can run: the request still holds the previous market. */
function beginSource(fileName) {
  clearProblem();
  running?.abort();
  setShown(null);
  const hint = fileName ? "" : "Choose an example or drop a file, set the model, and calibrate.";
  drawPlots(byId("results"), element("p", { class: "placeholder" }, hint));
  source = { usable: false };
  byId("file-name").textContent = fileName ?? "A request as JSON, or a market as CSV or xlsx";
  if (fileName) byId("example").value = "";
  byId("about").textContent = "";
  byId("file-options").replaceChildren();
  refresh();
  return source;
}

function openExample(name) {
  beginSource().usable = true;
  byId("about").textContent = api.examples[name].summary;
  setRequest(structuredClone(api.examples[name].value));
}

function parseRequest(text) {
  const value = parseJson(text);
  if (!isObject(value)) throw new Error("A request is a JSON object with a market and a model.");
  return value;
}

async function openFile(file) {
  const mine = beginSource(file.name);
  try {
    const text = await jsonTextOf(file);
    if (source !== mine) return;
    if (text === null)
      return await readMarketFile(Object.assign(mine, { file, options: {}, asked: new Set() }));
    const value = parseRequest(text);
    mine.usable = true;
    setRequest(value);
  } catch (error) {
    showProblem("The file could not be read", error);
  }
}

/** An error that names an option brings that option's input to the front. */
async function readMarketFile({ file, options, asked }) {
  const mine = Object.assign(beginSource(file.name), { file, options, asked });
  byId("about").textContent = "Reading…";
  const { problem, ...read } = await readMarket(file, options).catch((problem) => ({ problem }));
  if (source !== mine) return;
  const named = (problem?.errors ?? []).map(({ field }) => field).filter((field) => field in api.fileOptions);
  named.forEach((name) => asked.add(name));
  byId("file-options").replaceChildren(...optionsForm(api, options, asked));
  byId("about").textContent = "";
  if (problem)
    return showProblem(
      named.length ? "The file leaves something open" : "The file could not be read",
      problem,
      byId("source"),
    );
  Object.assign(mine, { usable: true, rates: ratesOf(read.market), warnings: read.warnings });
  drawing(showPreview(byId("results"), file.name, read));
  const market = { ...read.market, warnings: read.warnings };
  // A new file starts clean. Reading it again with other options keeps what has been set for it.
  const isReadAgain = requestFile === file;
  requestFile = file;
  setRequest(isReadAgain ? { ...request, market } : { label: file.name.slice(0, 200), market, model: { type: "heston" }, fit: {} });
}

const ratesOf = ({ rate, dividend_yield, forwards }) => JSON.stringify([rate, dividend_yield, forwards]);

/** A file's warning that its rates are taken as 0 holds only until the form gives others. */
function editForm() {
  if (source.warnings && isObject(request.market)) {
    const hasOwnRates = ratesOf(request.market) !== source.rates || request.short_rate?.type === "vasicek";
    request.market.warnings = source.warnings.filter(({ code }) => !(hasOwnRates && code === "file_no_rates"));
  }
  refresh();
}

function editJson() {
  clearProblem();
  try {
    setRequest(parseRequest(byId("json").value));
  } catch (error) {
    isJsonValid = false;
    showProblem("The JSON could not be read", error);
    refresh();
  }
}

function showProgress({ state, stage, progress, place }) {
  byId("progress").value = progress;
  byId("stage").textContent = `${stage ?? state}, ${place ? `place ${place}` : `${Math.floor(100 * progress)}%`}`;
}

async function calibrate() {
  const body = JSON.stringify(request);
  const mine = source;
  running = new AbortController();
  clearProblem();
  showProgress({ state: "sending", progress: 0 });
  refresh();
  try {
    const id = await runJob(body, running.signal, showProgress);
    byId("stage").textContent = id ? "" : "Cancelled";
    if (id) await showJob({ id, body }, () => source === mine);
  } catch (error) {
    byId("stage").textContent = "";
    showProblem(
      running.signal.aborted ? "The job could not be cancelled" : "The calibration did not run",
      error,
      byId("request"),
    );
  } finally {
    running = null;
    refresh();
  }
}

/** `isWanted` says whether the page has not moved on while the result was fetched. */
async function showJob(job, isWanted) {
  const path = `v1/jobs/${job.id}`;
  const reply = await callForJson(`${path}/result`);
  if (!isWanted()) return;
  setShown(job);
  const panel = !reply.trades && pricingCard(api, path, reply);
  const show = reply.trades ? showPrices : showResults;
  drawing(show(byId("results"), reply, actions(path, reply, panel), panel));
}

async function openAddress(address = location.hash) {
  const [, id] = address.match(/^#job=([\w-]+)$/) ?? [];
  if (!id || id === shown?.id) return;
  history.replaceState(null, "", address);
  clearProblem();
  const isWanted = () => location.hash === address && !running;
  try {
    await followJob(await callForJson(`v1/jobs/${id}`), isWanted, showProgress);
    if (isWanted()) await showJob({ id }, isWanted);
  } catch (error) {
    showProblem("The job could not be opened", error);
  }
  if (!running) byId("stage").textContent = "";
  refresh();
}

/** The downloads, and the button that opens `panel`. A link cannot carry the API key, so a script fetches them. */
function actions(path, reply, panel) {
  async function save({ route, name = route }) {
    const href = URL.createObjectURL(await (await call(`${path}/${route}`)).blob());
    element("a", { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }
  const applies = ({ indexOnly, forPrices, pricesOnly }) =>
    reply.trades ? forPrices : !pricesOnly && (reply.local_correlation || !indexOnly);
  const buttons = DOWNLOADS.filter(applies).map((download) => {
    const onclick = () => save(download).catch((error) => showProblem("The download failed", error));
    return element("button", { type: "button", onclick }, download.label);
  });
  if (panel) panel.hidden = true;
  const onclick = ({ target }) => target.setAttribute("aria-expanded", !(panel.hidden = !panel.hidden));
  const opener = panel && element("button", { type: "button", "aria-expanded": "false", onclick }, "Price a trade");
  return element("div", { class: "downloads" }, "Download", buttons, opener);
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
  byId("source").onsubmit = instead(() => source.file && readMarketFile(source));
  byId("file-options").oninput = () => {
    source.usable = false;
    byId("about").textContent = "Read the file again to use these options.";
    refresh();
  };
  byId("editor").oninput = editForm;
  onhashchange = byId("key").onchange = () => openAddress();
  byId("json-section").ontoggle = byId("curl-section").ontoggle = ({ target }) => {
    refresh();
    target.scrollIntoView({ block: "nearest" });
  };
  byId("json").oninput = editJson;
  byId("request").onsubmit = instead(calibrate);
  byId("cancel").onclick = () => running.abort();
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
