// A result's downloads. A link cannot carry the API key, so a script fetches them.

import { call } from "./api.js";
import { element } from "./dom.js";
import { clearProblem, showProblem } from "./problems.js";

const FAILED = "The download failed";
const DOWNLOADS = [
  { label: "Result JSON", route: "result", name: "result.json", forPrices: true },
  { label: "Leverage CSV", route: "leverage.csv" },
  { label: "Local correlation CSV", route: "local_correlation.csv", indexOnly: true },
  { label: "Errors CSV", route: "errors.csv" },
  { label: "Prices CSV", route: "prices.csv", forPrices: true, pricesOnly: true },
  { label: "Report", route: "report.html", forPrices: true },
];

export function downloadBar(path, reply, ...more) {
  async function save({ route, name = route }) {
    clearProblem(FAILED);
    const href = URL.createObjectURL(await (await call(`${path}/${route}`)).blob());
    element("a", { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }
  const applies = ({ indexOnly, forPrices, pricesOnly }) =>
    reply.trades ? forPrices : !pricesOnly && (reply.local_correlation || !indexOnly);
  const buttons = DOWNLOADS.filter(applies).map((download) => {
    const onclick = () => save(download).catch((error) => showProblem(FAILED, error));
    return element("button", { type: "button", onclick }, download.label);
  });
  return element("div", { class: "downloads" }, "Download", buttons, more);
}
