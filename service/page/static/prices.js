// The view of prices and Greeks, shared by the page and the report.

import { element, figure, note, significant, table } from "./dom.js";
import { drawPlots, vegaMap } from "./plots.js";
import { formatJson } from "./text.js";

const PRICE_HEADINGS = ["Trade", "Measure", "Value", "Std error", "Unit"];
const UNITS = [
  [/^(price|paid)$/, "in the payment currency"],
  [/^delta/, "per 1 of the spot"],
  [/^gamma/, "of delta, per 1 of the spot"],
  [/^cross_gamma/, "per 1 of each spot"],
  [/^vega/, "per vol point"],
  [/^theta/, "per calendar day"],
  [/^(rho|yield)/, "per 1% of the rate"],
  [/^correlation/, "per 0.01 of the correlation"],
  [/^model/, "per 1 of the parameter"],
];
const RELATIVE =
  "In a basket, delta and gamma are by the trade's own underlying. Where there is no single one, as in a mixed " +
  "total, they are by a relative move of all the spots: 1 is 100%.";

/** The prices and Greeks of a reply or of one of its scenarios, and under them any maps, cash flows and scripts. */
export function priceTable({ trades, total }, reply) {
  const named = trades.map((trade, number) => ({ ...trade, name: trade.id ?? `trades[${number}]` }));
  const showsTotal = total && (trades.length > 1 || !Object.keys(reply.trades[0].greeks).length);
  const owners = showsTotal ? [...named, { ...total, name: "Total" }] : named;
  const prices = table(PRICE_HEADINGS, owners.flatMap((owner) => priceRows(owner, reply)));
  const isRelative = reply.assets && owners.some(({ greeks }) => greeks.delta ?? greeks.gamma);
  return element("div", {}, prices, isRelative ? note(RELATIVE) : null, vegaMaps(owners, reply), named.flatMap((own) => tradeDetails(own, trades.length === 1)));
}

function quotedName(reply, time, asset) {
  const { inputs } = reply.assets?.find(({ name }) => name === asset) ?? reply;
  return inputs.expiries?.find((expiry) => expiry.time === time)?.name ?? `${significant(time, 4)}y`;
}

function priceRows({ name, price, std_error, paid, greeks: { vega_by_quote, ...greeks } }, reply) {
  const figures = { price: { value: price, std_error }, ...(paid && { paid: { value: paid, std_error: 0 } }), ...greeks };
  return Object.entries(figures).flatMap(([measure, own]) =>
    [own].flat().map(({ value, std_error, expiry, asset, assets, time, pillar, delta, parameter }) => {
      const when = pillar ? quotedName(reply, expiry, asset) : (expiry ?? time) && significant(expiry ?? time, 4);
      const unit = UNITS.find(([names]) => names.test(measure))?.[1] ?? "";
      const labels = [measure, asset, assets?.join("/"), when, pillar, delta, parameter];
      return [name, labels.filter(Boolean).join(" "), significant(value, 6), significant(std_error, 2), unit];
    }),
  );
}

/** Vega by quote, of the total or of the trade that is chosen. */
function vegaMaps(owners, reply) {
  const mapped = owners.filter(({ greeks }) => greeks.vega_by_quote).reverse();
  if (!mapped.length) return null;
  const view = ({ greeks: { vega_by_quote: quotes } }) => {
    const names = ({ expiry, asset }) => quotedName(reply, expiry, asset);
    const maps = [...new Set(quotes.map(({ asset }) => asset))].map((asset) => {
      const own = quotes.filter((quote) => quote.asset === asset);
      return figure(`Vega by quote${asset ? ` of ${asset}` : ""}, for one vol point`, vegaMap(own, names));
    });
    const row = (quote) => [
      [quote.asset, names(quote)].filter(Boolean).join(" "),
      ...[quote.strike, quote.value].map((number) => significant(number, 6)),
      significant(quote.std_error, 2),
    ];
    const rows = table(["Expiry", "Strike", "Vega per vol point", "Std error"], quotes.map(row));
    return [...maps, element("details", {}, element("summary", {}, "Vega by quote, as a table"), rows)];
  };
  const maps = element("div", {}, view(mapped[0]));
  const onchange = ({ target }) => drawPlots(maps, ...view(mapped[target.selectedIndex]));
  const options = mapped.map(({ name }) => element("option", {}, String(name)));
  return element("div", {}, mapped.length > 1 && element("label", {}, "Vega map of", element("select", { onchange }, options)), maps);
}

function tradeDetails({ name, cash_flows, script }, open) {
  const folded = (what, content) => element("details", { open }, element("summary", {}, `${what} of ${name}`), content);
  const row = ({ time, present_value, past, end_probability }) => [
    time.toFixed(4),
    past ? "paid" : "expected",
    significant(present_value, 6),
    `${(100 * end_probability).toFixed(2)}%`,
  ];
  return [
    cash_flows && folded("Cash flows", table(["Years", "Payment", "Present value", "Ends here"], cash_flows.map(row))),
    script && folded("Script", element("pre", { class: "scroll", tabindex: 0 }, formatJson(script))),
  ];
}
