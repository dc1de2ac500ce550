// The cards that show a market: in a result, and in the preview of a file.

import { curvesOf, deltasOf, smilesOf } from "./analysis.js";
import { card, counted, element, figure, note, significant, switcher, warningList } from "./dom.js";
import { COLOURS, curvePlots, drawPlots, smilePlot } from "./plots.js";
import { subjectLine } from "./verdict.js";

const SMILES_A_PAGE = 12;
const SMILE_KEYS = [
  ["market_vol", "●", "quote", "Quote"],
  ["bid_vol", "=", "spread", "Bid and ask"],
  ["surface_vol", "—", "surface", "Surface"],
  ["model_vol", "○", "model", "Model"],
  ["outlier", "✕", "outlier", "Set aside"],
  ["pure_vol", "┄", "pure", "Without leverage"],
];

const expiryName = ({ name, expiry }) => name ?? counted(significant(expiry, 4), "year");

export function smilesCard(smiles, curves) {
  const pages = [];
  for (let first = 0; first < smiles.length; first += SMILES_A_PAGE)
    pages.push(smiles.slice(first, first + SMILES_A_PAGE));
  const isFx = smiles.some(({ delta }) => delta);
  const axes = isFx ? ["Delta", "Strike"] : ["Strike", "Delta"];
  let [axis, page] = [axes[0], pages[0]];
  const plots = () =>
    page.map((smile) => {
      const deltas = axis === "Delta" ? deltasOf(smile, curves) : null;
      const remarks = [
        smile.name && expiryName({ expiry: smile.expiry }),
        deltas && `${smile.premium_adjusted ? "premium-adjusted " : ""}${smile.delta ?? "forward"} delta`,
        axis === "Delta" && !deltas && "by strike, as it has no forward",
      ];
      const caption = [expiryName(smile), element("small", {}, remarks.filter(Boolean).join(", "))];
      return figure(caption, smilePlot(smile, deltas));
    });
  const area = element("div", { class: "smiles" }, plots());
  const show = (newAxis, newPage) => {
    [axis, page] = [newAxis, newPage];
    drawPlots(area, ...plots());
  };
  const pager = element(
    "select",
    { "aria-label": "Expiries", onchange: () => show(axis, pages[pager.selectedIndex]) },
    pages.map((each) => element("option", {}, `${expiryName(each[0])} to ${expiryName(each.at(-1))}`)),
  );
  const [first] = smiles[0].quotes;
  const isDrawn = ([column]) => smiles.some(({ quotes }) => quotes.some((quote) => quote[column]));
  const legend = SMILE_KEYS.filter(isDrawn).map(([, symbol, colour, label]) =>
    element("span", { class: "key" }, element("b", { style: `color: ${COLOURS[colour]}` }, symbol), " ", label),
  );
  const controls = [
    ...legend,
    switcher("Horizontal axis", axes, (index) => show(axes[index], page)),
    pages.length > 1 && pager,
  ];
  const about = "Under each smile are its errors against the quotes, with bars of two standard errors.";
  return card("Smiles", controls, area, "model_vol" in first && note(about));
}

export function curvesCard(curves) {
  const [forwards, rates] = curvePlots(curvesOf(curves), curves.spot);
  return card(
    "Curves",
    null,
    element("div", { class: "pair" }, figure("Forward", forwards), figure("Zero rates", rates)),
    note("Continuously compounded. The yield is the one that the forward implies, any dividends included."),
  );
}

/** Shows what `/v1/market` made of a file. */
export function showPreview(parent, fileName, { warnings, preview }) {
  const all = [...warnings, ...preview.warnings];
  const isLeftOut = ({ code }) => /dropped|skipped/.test(code);
  const leftOut = all.filter(isLeftOut).map(({ message }) => element("li", {}, message));
  const head = element(
    "section",
    { class: "card verdict preview", "aria-label": "Preview" },
    element(
      "div",
      { class: "headline" },
      element(
        "div",
        {},
        element("h2", {}, "Read, not yet calibrated"),
        element("h3", {}, fileName),
        subjectLine(preview, preview.quotes),
      ),
    ),
    warningList(all.filter((warning) => !isLeftOut(warning))),
    leftOut.length > 0 && element("div", { class: "left-out" }, element("h3", {}, "Left out"), element("ul", {}, leftOut)),
  );
  return drawPlots(parent, head, smilesCard(smilesOf(preview.quotes, preview), preview), curvesCard(preview));
}
