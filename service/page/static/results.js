// The view of a reply, shared by the page and the report.

import { errorsOf, smilesOf, strikeScale } from "./analysis.js";
import { basisPoints, card, element, figure, note, significant, switcher, table, warningList } from "./dom.js";
import { curvesCard, smilesCard } from "./market.js";
import { drawPlots, errorPlot, gridPlot, hasWebGl, slicePlot } from "./plots.js";
import { priceTable } from "./prices.js";
import { verdict } from "./verdict.js";

const ERROR_HEADINGS = {
  total: "Rms",
  worst: "Max abs",
  surface: "Surface error",
  model: "Model error",
  noise: "Std error",
};

/** Shows a price reply in `parent`, with any `actions` under the status. */
export function showPrices(parent, reply, actions = null) {
  const prices = (title, priced) => card(title, null, priced !== reply && warningList(priced.warnings), priceTable(priced, reply));
  const scenarios = (reply.scenarios ?? []).map((scenario) => prices(`Under ${scenario.name}`, scenario));
  const rest = [...scenarios, fitCard(reply), curvesCard(reply.inputs), inputsCard(reply)];
  return drawPlots(parent, verdict(reply, "Calibration", actions), prices("Prices", reply), ...rest);
}

/** Shows a single asset's or a basket's reply in `parent`, with any `actions` and `panel` under the status. */
export function showResults(parent, reply, actions = null, panel = null) {
  const parts = [reply, ...(reply.assets ?? [])].filter(({ repricing }) => repricing);
  const view = (part) => [part !== reply && verdict(part, part.name), ...cards(part)];
  const details = element("div", { class: "stack" }, view(parts[0]));
  const choose = (index) => drawPlots(details, ...view(parts[index]));
  const tabs = reply.assets && switcher("Underlying", parts.map(({ name }) => name ?? "Index"), choose);
  return drawPlots(parent, verdict(reply, reply.assets && "Basket", actions), panel, tabs, details);
}

function cards(reply) {
  const pure = reply.model_fit?.vols;
  const quotes = reply.repricing.quotes.map((quote, row) => (pure ? { ...quote, pure_vol: pure[row] } : quote));
  const smiles = smilesOf(quotes, reply.inputs);
  return [
    fitCard(reply),
    surfacesCard(reply, smiles),
    smilesCard(smiles, reply.inputs),
    errorsCard(smiles),
    curvesCard(reply.inputs),
    inputsCard(reply),
  ];
}

function fitCard({ model_fit: fit, inputs }) {
  if (!fit) return null;
  const remark = (name) =>
    fit.at_bound.includes(name) ? "at a bound" : fit.poorly_determined.includes(name) ? "poorly determined" : "";
  const value = (name) => inputs.model[name] ?? inputs.model.mixing.values[name.match(/\d+/)[0]];
  const parameters = Object.entries(fit.std_errors).map(([name, error]) =>
    element(
      "div",
      {},
      element("dt", {}, name),
      element("dd", {}, element("b", {}, significant(value(name), 4)), error !== null && ` ± ${significant(error, 2)}`),
      element("dd", {}, remark(name)),
    ),
  );
  const targets = fit.targets.map((target, number) => [
    target.id ?? `targets[${number}]`,
    ...[target.expiry, target.price, target.model_price].map((figure) => significant(figure, 5)),
    significant(target.std_error, 2),
    `${significant(target.lowest_price, 5)} to ${significant(target.highest_price, 5)}`,
  ]);
  return card(
    "Fitted model",
    null,
    parameters.length > 0 && element("dl", { class: "parameters" }, parameters),
    targets.length > 0 && table(["Target", "Expiry", "Price", "Model", "Std error", "Within reach"], targets),
    note(`Without a leverage, ${inputs.model.type} is ${basisPoints(fit.rms_bp)} bp rms from the quotes.`),
  );
}

function surfacesCard(reply, smiles) {
  const grids = [
    { caption: "Leverage", grid: reply.leverage, format: ".3~r" },
    { caption: "Local correlation, a(t, K)", grid: reply.local_correlation, format: ".3~f", signed: true },
    { caption: "Local volatility", grid: reply.local_vol, format: ".1~%" },
  ].filter(({ grid }) => grid);
  const strikeAt = strikeScale(reply);
  const views = ["Map", "Slices", ...(hasWebGl() ? ["3D"] : [])];
  const chosen = { axis: 0, view: 0 };
  const plot = (entry) => {
    const [byStrike, view] = [chosen.axis === 1, views[chosen.view]];
    if (view === "Slices") return slicePlot(entry, strikeAt, smiles, byStrike);
    return gridPlot(entry, strikeAt, { byStrike, inRelief: view === "3D" });
  };
  const plots = () => grids.map((entry) => figure(entry.caption, plot(entry)));
  const area = element("div", { class: "pair surfaces" }, plots());
  const toggle = (setting) => (index) => {
    chosen[setting] = index;
    drawPlots(area, ...plots());
  };
  const controls = [
    switcher("Axis", ["Deviations", "Strikes"], toggle("axis")),
    switcher("View", views, toggle("view")),
  ];
  const meaning = reply.local_correlation
    ? " At a = 0 the base matrix holds, at 1 all correlations are 1, and at −1 they are 0."
    : "";
  return card(
    "Surfaces",
    controls,
    area,
    note(`Shown within three at-the-money standard deviations of the forward.${meaning}`),
  );
}

function errorsCard(smiles) {
  const rows = smiles.map((smile) => ({
    expiry: smile.expiry,
    name: smile.name,
    count: smile.quotes.length,
    ...errorsOf(smile),
  }));
  const cells = (row) => [
    row.name ?? significant(row.expiry, 4),
    row.count,
    ...Object.keys(ERROR_HEADINGS).map((name) => basisPoints(row[name])),
  ];
  const headings = ["Expiry", "Quotes", ...Object.values(ERROR_HEADINGS)];
  return card(
    "Errors by expiry",
    null,
    element("div", { class: "pair" }, errorPlot(rows), table(headings, rows.map(cells))),
    note(
      "In bp of vol. Rms and max abs: model minus market. The other three are rms. Surface error: surface minus " +
        "market. Model error: model minus surface. Std error: the Monte Carlo standard error of the repricing.",
    ),
  );
}

function inputsCard({ inputs, run, weight, fx }) {
  const { seconds, ...rest } = run;
  const groups = {
    Market: {
      as_of: inputs.as_of,
      day_count: inputs.day_count,
      pair: inputs.pair?.name,
      spot: inputs.spot,
      weight,
      fx,
      dividends: inputs.dividends.length || null,
      correlation: inputs.correlation,
    },
    Model: inputs.model,
    "Short rate": inputs.short_rate,
    "Foreign short rate": inputs.foreign_rate,
    Numerics: inputs.numerics,
    Run: rest,
    Seconds: seconds,
  };
  const lists = Object.entries(groups)
    .filter(([, values]) => values)
    .map(([title, values]) => {
      const entries = Object.entries(values).filter(([, value]) => value != null);
      const items = entries.flatMap(([name, value]) => [
        element("dt", {}, name),
        element("dd", {}, brief(value)),
      ]);
      return element("div", {}, element("h3", {}, title), element("dl", {}, items));
    });
  return card("Inputs and run", null, element("div", { class: "facts" }, lists));
}

function brief(value) {
  if (typeof value === "number") return Number.isInteger(value) ? String(value) : significant(value, 6);
  if (Array.isArray(value)) return `[${value.map(brief).join(", ")}]`;
  return value.times ? `a curve of ${value.times.length} points` : String(value);
}
