// The panel that prices one trade, or a pasted book, on a job's calibration.

import { callForJson } from "./api.js";
import { card, element, note, significant, switcher, warningList } from "./dom.js";
import { tradeForm } from "./editor.js";
import { drawPlots } from "./plots.js";
import { priceTable } from "./prices.js";
import { faultList, markFaults } from "./problems.js";
import { isObject, parseJson } from "./text.js";

const GREEKS = { greeks: ["delta", "gamma", "vega"], vega_by_quote: ["vega_by_quote"] };
const EXTRAS = {
  greeks: "With delta, gamma and vega",
  vega_by_quote: "With a vega map",
  cash_flows: "With cash flows",
  scripts: "Show as a script",
};
const HINTS = {
  trades: '[{"id": "put", "type": "bermudan", "exercise_times": ["6M", "1Y"], "strike": 100, "option": "put"}]',
  history: '[{"times": ["2026-04-30", "2026-05-29"], "values": [55, 57]}]',
};

/** The members of a request that a box holds: a list, one entry of it, or an object with that list and more. */
function membersOf({ name, value }) {
  if (!value.trim()) return {};
  try {
    const parsed = parseJson(value);
    return isObject(parsed) && name in parsed ? parsed : { [name]: [parsed].flat() };
  } catch ({ message }) {
    throw { errors: [{ field: name, message: `is not JSON: ${message}` }] };
  }
}

// What has been typed, which outlives a calibration.
const draft = { trade: null, trades: "", history: "", ticked: [], view: 0, isOpen: false };

/** The panel, and the button that opens it. */
export function pricingCard(api, path, reply) {
  const longest = Math.min(1, reply.inputs.forwards.times.at(-1));
  const expiry = reply.inputs.expiries?.findLast(({ time }) => time > 0 && time <= longest)?.name ?? longest;
  const start = { expiry, strike: Number(significant(reply.inputs.spot, 4)), option: "call" };
  const trade = draft.trade ?? { type: "european", ...start, ...(reply.assets && { underlying: "index" }) };
  const box = (name, rows) => element("textarea", { name, rows, placeholder: HINTS[name], spellcheck: "false" }, draft[name]);
  const [book, history] = [box("trades", 12), box("history", 3)];
  const views = [
    element("div", { hidden: draft.view !== 0, oninput: () => (draft.trade = trade) }, tradeForm(api, trade, Boolean(reply.assets))),
    element("div", { hidden: draft.view !== 1 }, element("label", {}, "Trades as JSON, or an object with trades and history", book)),
  ];
  const tick = (name) => [name, element("input", { type: "checkbox", checked: draft.ticked.includes(name) })];
  const ticks = Object.fromEntries(Object.keys(EXTRAS).map(tick));
  const run = element("button", { class: "primary" }, "Price");
  const output = element("div", { role: "status" });

  function request() {
    const body = views[0].hidden ? membersOf(book) : { trades: [{ id: trade.type, ...trade }] };
    const past = [body.history, membersOf(history).history].flatMap((series) => series ?? []);
    const extras = draft.ticked;
    const greeks = [...new Set([...extras.flatMap((name) => GREEKS[name] ?? []), ...[body.greeks ?? []].flat()])];
    const flags = extras.filter((name) => !GREEKS[name]).map((name) => [name, true]);
    return { ...body, history: past, greeks, ...Object.fromEntries(flags) };
  }

  async function onsubmit(event) {
    event.preventDefault();
    form.inert = run.disabled = true; // So that the price is that of the trade on show.
    markFaults(form, []);
    drawPlots(output, note("Pricing…"));
    try {
      const priced = await callForJson(`${path}/price`, { method: "POST", body: JSON.stringify(request()) });
      const isNew = ({ message }) => !reply.warnings.some((shown) => shown.message === message);
      const scenarios = (priced.scenarios ?? []).flatMap((scenario) => [
        element("h3", {}, `Under ${scenario.name}`),
        warningList(scenario.warnings),
        priceTable(scenario, priced),
      ]);
      await drawPlots(output, warningList(priced.warnings.filter(isNew)), priceTable(priced, priced), ...scenarios);
    } catch (problem) {
      output.replaceChildren(faultList(problem));
      for (const input of markFaults(form, problem.errors ?? []))
        if (input.closest("[hidden]")) input.removeAttribute("aria-invalid");
    }
    form.inert = run.disabled = false;
  }

  function show(chosen) {
    draft.view = chosen;
    views.forEach((view, index) => (view.hidden = index !== chosen));
    drawPlots(output);
  }

  function oninput() {
    const ticked = Object.keys(EXTRAS).filter((name) => ticks[name].checked);
    Object.assign(draft, { trades: book.value, history: history.value, ticked });
    markFaults(form, []);
    drawPlots(output);
  }

  const form = element(
    "form",
    { class: "pricing", onsubmit, oninput },
    views,
    element("details", { open: Boolean(draft.history) }, element("summary", {}, "History"), element("label", {}, "Past fixings as JSON", history)),
    element(
      "div",
      { class: "actions" },
      run,
      Object.entries(EXTRAS).map(([name, text]) => element("label", { class: "tick" }, ticks[name], text)),
    ),
  );
  const choice = switcher("What to price", ["One trade", "A book"], show, draft.view);
  const panel = card("Price a trade", choice, element("div", { class: "pair" }, form, output));
  const opener = element("button", { type: "button", onclick: () => setOpen(!draft.isOpen) }, "Price a trade");
  function setOpen(isOpen) {
    panel.hidden = !(draft.isOpen = isOpen);
    opener.setAttribute("aria-expanded", isOpen);
  }
  setOpen(draft.isOpen);
  return { panel, opener };
}
