// The head of a result: its status, the numbers that decide it, and its warnings.

import { basisPoints, counted, element, note, significant, warningList } from "./dom.js";

const STATUS_TITLES = { converged: "Converged", inaccurate: "Inaccurate", unchecked: "Unchecked" };

/** What a result or a market is of, in one line. */
export function subjectLine({ as_of, spot, model, short_rate, foreign_rate }, quotes) {
  const expiries = quotes && new Set(quotes.map(({ expiry }) => expiry)).size;
  const rates = [short_rate?.type, foreign_rate && `foreign ${foreign_rate.type}`].filter(Boolean).join(" and ");
  const parts = [
    as_of && `As of ${as_of}`,
    `Spot ${significant(spot, 8)}`,
    quotes && `${counted(quotes.length, "quote")}, ${counted(expiries, "expiry", "expiries")}`,
    model && [model.type, rates].filter(Boolean).join(" with "),
  ];
  return element("p", { class: "subject" }, parts.filter(Boolean).join(" · "));
}

/** `passes` is left out for a number that decides nothing. */
function measure(name, meaning, text, unit, remark, passes) {
  return element(
    "div",
    { title: meaning, "data-passes": passes === undefined ? null : String(passes) },
    element("dt", {}, name),
    element("dd", {}, element("b", {}, text), ` ${unit}`),
    element("dd", {}, remark),
  );
}

function measures({ repricing: { summary }, inputs: { numerics }, assets }) {
  const { core_rms_bp: core, market_miss: miss } = summary;
  const bias = summary.step_bias_bp ?? 0;
  const against = (passes, limit) => [`${passes ? "within" : "over"} ${limit}`, passes];
  const withBias = Math.hypot(core, bias);
  const biasRemark = basisPoints(withBias) === basisPoints(core) ? "" : `${basisPoints(withBias)} with step bias, `;
  const [coreRemark, corePasses] = against(
    withBias <= numerics.tolerance_bp,
    `${significant(numerics.tolerance_bp ?? 0, 3)} bp`,
  );
  const withStatus = (status) => assets.filter((asset) => asset.status === status).length;
  return [
    assets &&
      core !== null &&
      measure(
        "Assets",
        "Each is held to its own tolerances",
        withStatus("converged"),
        `of ${assets.length}`,
        "converged",
        withStatus("inaccurate") === 0,
      ),
    core !== null &&
      measure(
        assets ? "Index core error" : "Core error",
        "Rms of model minus fitted surface, within three standard deviations of the forward",
        basisPoints(core),
        "bp",
        biasRemark + coreRemark,
        corePasses,
      ),
    summary.likely_rms_bp != null &&
      measure(
        "Likely true error",
        "An estimate of the core error without the noise of the repricing's own paths",
        basisPoints(summary.likely_rms_bp),
        "bp",
        "without the check's noise",
      ),
    miss != null &&
      measure(
        "Market miss",
        "Rms distance of the fitted surface from the bids and asks, as a share of the vol",
        (100 * miss).toFixed(2),
        "%",
        ...against(miss <= numerics.market_tolerance, `${significant(100 * numerics.market_tolerance, 3)}%`),
      ),
    summary.rms_bp !== null &&
      measure(
        "Rms, all quotes",
        "Model minus market",
        basisPoints(summary.rms_bp),
        "bp",
        `max abs ${basisPoints(summary.max_abs_bp)} bp`,
      ),
  ];
}

function unpriced({ repricing: { summary, quotes }, inputs }) {
  if (inputs.numerics.repricing_paths === 0) return "The quotes were not repriced, so the accuracy is unknown.";
  if (summary.core_rms_bp === null) return "No quote within three standard deviations could be repriced.";
  const count = quotes.filter((quote) => quote.model_vol === null).length;
  return count > 0 && `${count} of ${quotes.length} quotes have no model vol.`;
}

const scenarioWarnings = ({ name, warnings }) =>
  warnings.map((warning) => ({ ...warning, message: `Under ${name}: ${warning.message}` }));

/** Also for a price reply, which has no repricing. */
export function verdict(reply, subject, actions) {
  const remark = reply.repricing && unpriced(reply);
  return element(
    "section",
    { class: `card verdict ${reply.status}`, "aria-label": "Status" },
    element(
      "div",
      { class: "headline" },
      element(
        "div",
        {},
        element("h2", {}, (subject ? `${subject}: ` : "") + STATUS_TITLES[reply.status]),
        reply.label && element("h3", {}, reply.label),
        subjectLine(reply.inputs, reply.repricing?.quotes),
      ),
      reply.repricing && element("dl", {}, measures(reply)),
    ),
    remark && note(remark),
    reply.repricing === null && note("There is no index smile, so the spots have the given correlation."),
    warningList([...reply.warnings, ...(reply.scenarios ?? []).flatMap(scenarioWarnings)]),
    actions,
  );
}
