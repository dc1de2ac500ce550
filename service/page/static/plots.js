// The figures, for plotly.js. It reads its labels as markup, so users' text reaches them only escaped.

import { differenceBp, sampleGrid, sliceOf, usualRange } from "./analysis.js";
import { element, significant } from "./dom.js";

export const COLOURS = {
  quote: "#1b2533",
  spread: "#aab4c2",
  surface: "#1f66c1",
  model: "#d9600f",
  pure: "#2c8a57",
  outlier: "#c62828",
  grid: "#e9edf2",
};
const SLICE_COLOURS = ["#440154", "#414487", "#2a788e", "#22a884", "#7ad151", "#d9a40f"];
const DELTA_TICKS = { tickvals: [0.1, 0.25, 0.5, 0.75, 0.9], ticktext: ["10P", "25P", "ATM", "25C", "10C"] };
const CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetViews"]],
  showTips: false,
};

const axis = (settings) => ({
  gridcolor: COLOURS.grid,
  zerolinecolor: COLOURS.spread,
  automargin: true,
  exponentformat: "none",
  ...settings,
});
const titled = (text, settings) => axis({ title: { text, standoff: 8 }, ...settings });

/** A range around `values` that is at least `least` wide. Left alone, a flat line's would be absurd or all rounding. */
function rangeOf(values, least, margin = 0.08) {
  const known = values.flat().filter(Number.isFinite);
  if (!known.length) return [-least / 2, least / 2];
  const [low, high] = [Math.min, Math.max].map((pick) => known.reduce((a, b) => pick(a, b)));
  const half = Math.max(least / 2, (0.5 + margin) * (high - low));
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

/** For a low panel, in which plotly.js may draw no tick but 0. */
function aroundZero(range) {
  const reach = Math.max(...range.map(Math.abs));
  const decade = 10 ** Math.floor(Math.log10(reach));
  const tick = Math.floor(reach / decade) * decade;
  return { range: [-1.05 * reach, 1.05 * reach], tickvals: [-tick, 0, tick] };
}

const asText = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
const figures = new WeakMap();

/** A place for a figure, which `drawPlots` fills once it is in the document and so has a size. */
function plot(kind, data, layout) {
  const node = element("div", { class: `plot ${kind}` });
  const font = { family: "system-ui, sans-serif", size: 11, color: "#4a5668" };
  const margin = { l: 44, r: 10, t: 10, b: 30 };
  figures.set(node, { data, layout: { font, margin, showlegend: false, ...layout }, config: CONFIG });
  return node;
}

/** Replaces the content of `parent`, and frees the figures that were there. */
export async function drawPlots(parent, ...children) {
  parent.querySelectorAll(".js-plotly-plot").forEach((node) => Plotly.purge(node));
  parent.replaceChildren(...children.filter(Boolean));
  for (const node of parent.querySelectorAll(".plot")) {
    await new Promise((resolve) => setTimeout(resolve)); // Lets the browser paint between figures.
    if (node.isConnected) await Plotly.newPlot(node, figures.get(node));
  }
}

export function hasWebGl() {
  const context = document.createElement("canvas").getContext("webgl");
  context?.getExtension("WEBGL_lose_context")?.loseContext();
  return Boolean(context);
}

/** One expiry's vols by strike, or by its `deltas`. Under a result's are the errors against the quotes. */
export function smilePlot({ quotes }, deltas) {
  const placeOf = (delta) => (delta === 0 ? 0.5 : delta < 0 ? -delta : 1 - delta);
  const nameOf = (delta) => (delta === 0 ? "ATM" : `${significant(100 * Math.abs(delta), 3)}${delta < 0 ? "P" : "C"}`);
  const x = deltas?.map(placeOf) ?? quotes.map((quote) => quote.strike);
  const text = quotes.map(({ strike }, row) => (deltas ? ` at ${nameOf(deltas[row])}, strike ${significant(strike, 6)}` : ""));
  const column = (name) => quotes.map((quote) => quote[name] ?? null);
  const size = quotes.length > 40 ? 3 : 5;
  const vols = (name, field, style) => ({ name, x, y: column(field), hovertemplate: "%{y:.2%}", ...style });
  const errors = (name, y, style) => ({ name, x, y, yaxis: "y2", hovertemplate: "%{y:.1f} bp", ...style });
  const side = {
    mode: "markers",
    marker: { symbol: "line-ew", size: 7, line: { color: COLOURS.spread, width: 1.5 } },
  };
  const surface = { mode: "lines", line: { color: COLOURS.surface, width: 1.5 } };
  const model = (marker) => ({ mode: "markers", marker: { color: COLOURS.model, ...marker } });
  const cross = { symbol: "x-thin", size: 10, line: { color: COLOURS.outlier, width: 2 } };
  const only = (isSetAside, values) => values.map((value, row) => (Boolean(quotes[row].outlier) === isSetAside ? value : null));
  const noise = column("std_error_bp").map((error) => error && 2 * error);
  const data = [
    vols("ask", "ask_vol", side),
    vols("bid", "bid_vol", side),
    vols("surface", "surface_vol", surface),
    vols("no leverage", "pure_vol", { mode: "lines", line: { color: COLOURS.pure, width: 1.2, dash: "dot" } }),
    vols("quote", "market_vol", { mode: "markers", marker: { color: COLOURS.quote, size }, text, hovertemplate: "%{y:.2%}%{text}" }),
    { ...vols("set aside", "market_vol", { mode: "markers", marker: cross }), y: only(true, column("market_vol")) },
    vols("model", "model_vol", model({ symbol: "circle-open", size: size + 4 })),
    errors(
      "surface error",
      quotes.map((quote) => differenceBp(quote.surface_vol, quote.market_vol)),
      surface,
    ),
    errors("model − market", column("error_bp"), {
      ...model({ size: size - 1 }),
      error_y: { array: noise, color: COLOURS.model, thickness: 1, width: 0 },
    }),
  ];
  const hasErrors = "model_vol" in quotes[0];
  // Wide spreads and quotes that were set aside would flatten all else, so they may run off the scale.
  const errorValues = [[0], ...data.filter(({ yaxis }) => yaxis).map(({ y }) => only(false, y))];
  const bars = [-1, 1].map((sign) => only(false, column("error_bp")).map((error, row) => error && error + sign * noise[row]));
  const [low, high] = rangeOf(["market_vol", "surface_vol", "model_vol"].map(column), 0.01);
  const isNear = (vol) => vol !== null && Math.abs(vol - (low + high) / 2) < high - low;
  const sides = ["bid_vol", "ask_vol", "pure_vol"].map((name) => column(name).filter(isNear));
  const byDelta = deltas && { ...DELTA_TICKS, range: [0, 1], unifiedhovertitle: { text: " " } };
  return plot("smile", hasErrors ? data : data.filter(({ yaxis }) => !yaxis), {
    hovermode: "x unified",
    xaxis: axis({ anchor: hasErrors ? "y2" : "y", zeroline: false, ...byDelta }),
    yaxis: axis({ domain: [hasErrors ? 0.36 : 0, 1], tickformat: ".2~%", nticks: 7, range: rangeOf([low, high, ...sides], 0, 0.01) }),
    yaxis2: axis({ domain: [0, 0.28], ticksuffix: " bp", ...aroundZero(rangeOf([...errorValues, ...bars], 2)) }),
  });
}

/** Two figures: the forward, and the zero rates. */
export function curvePlots({ times, forwards, rates, yields }, spot) {
  const mode = times.length > 40 ? "lines" : "lines+markers";
  const line = (name, x, y, color) => ({ name, x, y, mode, line: { color, width: 1.5 } });
  const layout = (yaxis) => ({
    hovermode: "x unified",
    xaxis: titled("Years", { hoverformat: ".4~f", rangemode: "tozero" }),
    yaxis: axis(yaxis),
  });
  const levels = { hoverformat: ".6~r", range: rangeOf([spot, forwards], 0.01 * spot) };
  return [
    plot("curve", [line("Forward", [0, ...times], [spot, ...forwards], COLOURS.surface)], layout(levels)),
    plot("curve", [line("Rate", times, rates, COLOURS.surface), line("Yield", times, yields, COLOURS.model)], {
      ...layout({ tickformat: ".2~%", hoverformat: ".3%", range: rangeOf([rates, yields], 0.004) }),
      showlegend: true,
      legend: { orientation: "h", y: 1.15 },
    }),
  ];
}

/** Wide enough that its ticks differ in three digits. */
const gridRange = (values, margin) => rangeOf(values, Math.max(0.1 * Math.abs(values[0]), 0.01), margin);

/** A grid across strikes, at a few of the expiries of `smiles`. */
export function slicePlot({ grid, format }, strikeAt, smiles, byStrike) {
  const within = smiles.filter(({ expiry }) => expiry > 0 && expiry <= grid.horizon + 1e-9);
  const all = within.length ? within : [{ expiry: grid.horizon }];
  const picks = SLICE_COLOURS.map((_, rank) => all[Math.round((rank * (all.length - 1)) / (SLICE_COLOURS.length - 1))]);
  const data = [...new Set(picks)].map((smile) => {
    const { deviations, strikes, values } = sliceOf(grid, strikeAt, smile.expiry);
    return {
      name: (smile.name && asText(smile.name)) ?? `${significant(smile.expiry, 3)}y`,
      x: byStrike ? strikes : deviations,
      y: values,
      mode: "lines",
      line: { color: SLICE_COLOURS[picks.indexOf(smile)], width: 1.5 },
    };
  });
  return plot("grid", data, {
    showlegend: true,
    legend: { orientation: "h", y: 1, yanchor: "bottom" },
    xaxis: titled(byStrike ? "Strike" : "Standard deviations from the forward", { hoverformat: ".5~r" }),
    yaxis: axis({ tickformat: format, range: gridRange(data.flatMap(({ y }) => y), 0.08) }),
  });
}

/** `rows` hold an `expiry` and what `errorsOf` gives for it. */
export function errorPlot(rows) {
  const x = rows.map((row) => row.expiry);
  const line = (name, field, color, dash) => ({
    name,
    x,
    y: rows.map((row) => row[field]),
    mode: "lines+markers",
    line: { color, dash, width: 1.5 },
    hovertemplate: "%{y:.2f} bp",
  });
  const data = [
    line("Surface error", "surface", COLOURS.surface),
    line("Model error", "model", COLOURS.model),
    { ...line("Std error", "noise", COLOURS.spread, "dot"), fill: "tozeroy", fillcolor: "#aab4c230" },
  ];
  return plot("errors", data, {
    showlegend: true,
    legend: { orientation: "h", y: 1.12 },
    hovermode: "x unified",
    xaxis: titled("Expiry, years", { hoverformat: ".4~f" }),
    yaxis: titled("rms, bp of vol", { range: [0, Math.max(rangeOf([[0], ...data.map(({ y }) => y)], 0)[1], 1)] }),
  });
}

/** A square for each of one underlying's quotes. Blue is long. */
export function vegaMap(quotes, nameOf) {
  const byExpiry = new Map(quotes.toSorted((a, b) => a.expiry - b.expiry).map((quote) => [quote.expiry, nameOf(quote)]));
  const expiries = [...byExpiry.keys()];
  const largest = quotes.reduce((most, { value }) => Math.max(most, Math.abs(value)), 0) || 1;
  const marker = {
    symbol: "square",
    size: Math.min(18, Math.max(5, 240 / expiries.length)),
    color: quotes.map(({ value }) => value),
    colorscale: [[0, COLOURS.model], [0.5, "#ffffff"], [1, COLOURS.surface]],
    cmin: -largest,
    cmax: largest,
    colorbar: { thickness: 10, outlinewidth: 0, tickformat: ".3~g" },
    line: { color: COLOURS.spread, width: 0.5 },
  };
  const squares = {
    x: quotes.map(({ strike }) => strike),
    y: quotes.map(({ expiry }) => expiries.indexOf(expiry)),
    customdata: quotes.map(({ value, std_error }) => [value, std_error]),
    hovertemplate: "%{customdata[0]:.4~g} ± %{customdata[1]:.2~g} at %{x:.6~g}<extra></extra>",
    mode: "markers",
    marker,
  };
  const ticks = { tickvals: [...expiries.keys()], ticktext: [...byExpiry.values()].map(asText), zeroline: false };
  return plot("vegas", [squares], { xaxis: titled("Strike"), yaxis: titled("Expiry", ticks), hovermode: "closest" });
}

function yearTicks(horizon) {
  const decade = Math.floor(Math.log10(horizon));
  const round = [-2, -1, 0].flatMap((power) => [1, 2, 5].map((digit) => digit * 10 ** (decade + power)));
  const ticks = round.filter((t) => t > horizon / 30 && t <= horizon).map((t) => significant(t, 1));
  return { tickvals: ticks.map(Math.sqrt), ticktext: ticks };
}

/** A map, which needs no WebGL, or with `inRelief` a surface. A `signed` grid's colours diverge at 0. */
export function gridPlot({ grid, format, signed }, strikeAt, { byStrike, inRelief }) {
  const { roots, levels, points, values } = sampleGrid(grid, strikeAt, byStrike);
  let [low, high] = gridRange(usualRange(values), 0);
  if (signed) [low, high] = [-1, 1].map((side) => side * Math.max(-low, high, 0.01));
  const trace = {
    x: roots,
    y: levels,
    z: values,
    customdata: points,
    colorscale: signed ? "RdBu" : "Viridis",
    colorbar: { thickness: 10, outlinewidth: 0, tickformat: format },
    hovertemplate: `%{z:${format}} at %{customdata[0]:.3~f} years, strike %{customdata[1]:.5~r}<extra></extra>`,
  };
  const xaxis = titled(inRelief ? "Years" : "Years (square-root scale)", yearTicks(grid.horizon));
  const yaxis = byStrike
    ? titled("Strike", { type: "log", minorloglabels: "complete", exponentformat: "none", nticks: 8 })
    : titled(inRelief ? "Deviations" : "Standard deviations from the forward");
  if (!inRelief) {
    const map = { ...trace, type: "heatmap", zmin: low, zmax: high, hoverongaps: false };
    return plot("grid", [map], { xaxis, yaxis });
  }
  const zaxis = titled("", { tickformat: format, range: gridRange(values.flat().filter(Number.isFinite), 0) });
  const scene = {
    xaxis,
    yaxis,
    zaxis,
    aspectratio: { x: 1.2, y: 1.2, z: 0.7 },
    camera: { eye: { x: 1.4, y: 1.4, z: 0.6 }, center: { z: -0.25 } },
  };
  return plot("grid", [{ ...trace, type: "surface", cmin: low, cmax: high }], {
    scene,
    margin: { l: 0, r: 0, t: 0, b: 0 },
  });
}
