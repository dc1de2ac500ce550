// The form of a request. Inputs write straight into the request, and only the server validates the values.

import { element } from "./dom.js";
import { isObject, parseJson } from "./text.js";

const SECTIONS = {
  model: "Model",
  short_rate: "Short rate",
  foreign_rate: "Foreign short rate",
  numerics: "Numerics",
  market: "Spot and curves",
};
const NOT_IN_FORM = ["type", "surface", "index_surface", "assets", "fit", "warnings", ...Object.keys(SECTIONS)];

/** A number as people write it, such as .3 or -70%. Otherwise null. */
function numberOf(text) {
  const [, digits, percent] = text.replace("−", "-").match(/^(.*?) ?(%?)$/);
  if (!digits || !Number.isFinite(Number(digits))) return null;
  return percent ? Number((digits / 100).toPrecision(15)) : Number(digits);
}

// As 1,000 or 0,5, which are more likely one number than two.
const ONE_NUMBER = /^-?\d+(,\d+|(,\d{3})+(\.\d+)?)%?$/;

/** Parses JSON, a number, or where `types` allow it a list such as 6M, 1Y. Other text is left to the server. */
function valueOf(text, types) {
  const mustBeList = types.includes("array") && !types.some((type) => ["number", "integer", "string"].includes(type));
  let value;
  try {
    value = parseJson(text);
  } catch {
    const items = text.replace(/^\[(.*)]$/, "$1").split(",").map((item) => item.trim());
    if (ONE_NUMBER.test(text) || /[{"]/.test(text)) return text;
    value = types.includes("array") && /[,[]/.test(text) ? items.map((item) => numberOf(item) ?? item) : (numberOf(text) ?? text);
  }
  return mustBeList && typeof value !== "object" ? [value] : value;
}

export const textOf = (value) => (typeof value === "string" ? value : value == null ? "" : JSON.stringify(value));
const isText = (api, schema) => api.branches(schema).every(({ type }) => ["string", "null"].includes(type));

/** An input named `path`. `onText` gets what is typed or chosen, and "" for nothing. */
function field(api, { name, path, schema, value, required, blank = "default" }, onText) {
  const branches = api.branches(schema).filter(({ type }) => type !== "null");
  const [only] = branches.length === 1 ? branches : [];
  const choices = only?.type === "boolean" ? ["true", "false"] : only?.enum;
  const text = textOf(value);
  const hint = required ? "required" : (!isObject(schema.default) && String(schema.default ?? "")) || blank;
  const option = (choice) =>
    element("option", { value: choice }, choice || (schema.default ? `default (${hint})` : hint));
  const input = choices
    ? element("select", {}, [...new Set(["", ...choices, text])].map(option))
    : element("input", { placeholder: hint, autocomplete: "off", spellcheck: "false" });
  Object.assign(input, { name: path, value: text, oninput: () => onText(input.value.trim()) });
  return element("label", { title: schema.description, class: text.length > 20 && "whole" }, name, input);
}

/** Inputs for the members of the object that `target()` gives. Unknown members get one too, so that they can be cleared. */
function fields(api, schema, values, path, target, blank = "default") {
  const names = new Set([...Object.keys(schema.properties), ...Object.keys(values)]);
  return [...names]
    .filter((name) => !NOT_IN_FORM.includes(name))
    .map((name) => {
      const member = schema.properties[name] ?? {};
      const about = {
        name,
        path: path + name,
        schema: member,
        value: values[name],
        required: schema.required?.includes(name),
        blank: schema.title?.startsWith("Partial") && member.default == null ? "to fit" : blank,
      };
      return field(api, about, (text) => {
        if (text === "") delete target()[name];
        else target()[name] = isText(api, member) ? text : valueOf(text, api.branches(member).map(({ type }) => type));
      });
    });
}

/** The section for `owner[name]`, with a choice of type where the schema has types. */
function section(api, ownerSchema, owner, name, prefix) {
  const variants = api.objects(ownerSchema.properties[name]);
  const typeOf = (variant) => variant.properties.type?.const;
  const path = `${prefix}${name}.`;
  const values = () => (isObject(owner[name]) ? owner[name] : {});
  const hasTypes = variants.some(typeOf);
  const inputs = () => {
    const variant = hasTypes ? variants.find((one) => typeOf(one) === values().type) : variants[0];
    if (!variant) return [];
    const formula = typeOf(variant) && element("small", { class: "note whole" }, variant.description);
    return [formula, ...fields(api, variant, values(), path, () => (owner[name] = values()))].filter(Boolean);
  };
  const grid = element("div", { class: hasTypes ? "fields" : "fields roomy" }, inputs());
  if (hasTypes) {
    const required = ownerSchema.required.includes(name);
    const schema = { enum: variants.map(typeOf), default: required ? null : "none" };
    const edited = new Map();
    const about = { name: "type", path: `${path}type`, schema, value: values().type, required };
    const choice = field(api, about, (type) => {
      edited.set(values().type, values());
      if (type) owner[name] = edited.get(type) ?? (name === "model" && owner.fit ? { type } : api.startingValues(name, type));
      else delete owner[name];
      while (choice.nextSibling) choice.nextSibling.remove();
      grid.append(...inputs());
    });
    choice.className = "whole";
    grid.prepend(choice);
  }
  return grid;
}

const folder = (title, open, ...content) =>
  element("details", { open }, element("summary", {}, title), ...content);
const twoColumns = (inputs) => element("div", { class: "fields roomy" }, inputs);

export function requestForm(api, request) {
  const schema = api.of(request);
  const isBasket = schema.properties.assets && Array.isArray(request.assets);
  const folders = isBasket ? assetFolders(api, schema, request.assets) : [];
  const rest = fields(api, schema, request, "", () => request);
  if (isBasket) folders.push(folder("Basket", false, twoColumns(rest)));
  for (const [name, title] of Object.entries(SECTIONS)) {
    const open = name === "model" || (name !== "market" && Boolean(request[name]));
    const fit = name === "model" && fitFields(api, schema, request);
    if (name in schema.properties)
      folders.push(folder(title, open, section(api, schema, request, name, ""), fit));
  }
  return isBasket ? [...folders, fitFields(api, schema, request)] : [...folders, folder("Label and more", false, twoColumns(rest))];
}

const unticked = new WeakMap(); // each request's last fit

/** A box that asks for a fit, and while it is ticked the fit's own settings. */
function fitFields(api, requestSchema, request) {
  const [schema] = api.objects(requestSchema.properties.fit);
  const inputs = () =>
    isObject(request.fit) ? fields(api, schema, request.fit, "fit.", () => request.fit) : [];
  const settings = twoColumns(inputs());
  const oninput = ({ target }) => {
    if (target.checked) request.fit = unticked.get(request) ?? {};
    else {
      unticked.set(request, request.fit);
      delete request.fit;
    }
    settings.replaceChildren(...inputs());
  };
  const box = element("input", { type: "checkbox", name: "fit", checked: isObject(request.fit), oninput });
  const label = element("label", { class: "tick" }, box, "Fit the parameters that are left blank");
  return element("div", {}, label, settings);
}

function assetFolders(api, basketSchema, assets) {
  const [schema] = api.objects(basketSchema.properties.assets.items);
  return assets.flatMap((asset, index) => {
    if (!isObject(asset)) return [];
    const prefix = `assets[${index}].`;
    const own = twoColumns(fields(api, schema, asset, prefix, () => asset));
    const parts = ["model", "market"].map((name) => section(api, schema, asset, name, prefix));
    return [folder(`Asset ${index + 1}: ${asset.name ?? ""}`, false, own, ...parts)];
  });
}

/** Inputs for `trade`. A change of its type keeps the members that both types have. */
export function tradeForm(api, trade, isBasket) {
  const typeOf = (variant) => variant.properties.type.const;
  const chosen = () => api.trades.find((variant) => typeOf(variant) === trade.type);
  const inputs = () => {
    const { id, underlying, initial_levels, notional, pay_lag, calendar, ...own } = chosen().properties;
    const properties = { ...(isBasket && { underlying, initial_levels }), ...own, notional, pay_lag, calendar };
    const schema = { ...chosen(), properties };
    const about = element("small", { class: "note whole" }, schema.description);
    return [...fields(api, schema, trade, "trades[0].", () => trade, "optional"), about];
  };
  const about = { name: "type", path: "trades[0].type", schema: { enum: api.trades.map(typeOf) }, value: trade.type };
  const choice = field(api, about, (type) => {
    const wasSwap = trade.type.endsWith("_swap");
    trade.type = type;
    for (const name of Object.keys(trade)) if (!(name in chosen().properties)) delete trade[name];
    if (wasSwap !== type.endsWith("_swap")) delete trade.strike; // A swap's is a vol.
    while (choice.nextSibling) choice.nextSibling.remove();
    choice.after(...inputs());
  });
  choice.querySelector("option").remove();
  return element("div", { class: "fields" }, choice, inputs());
}

/** Inputs for the options of a market file. Those in `asked` are shown first, and the others folded away. */
export function optionsForm(api, { options, asked, edits }) {
  function input(name) {
    const schema = api.fileOptions[name];
    const about = { name, path: name, schema, value: name in edits ? edits[name] : options[name], blank: "not given" };
    const label = field(api, about, (text) => {
      options[name] = isText(api, schema) ? text : (numberOf(text) ?? text);
      delete edits[name];
    });
    if (asked.has(name)) {
      label.className = "whole";
      label.append(element("small", {}, schema.description));
    }
    return label;
  }
  const others = Object.keys(api.fileOptions).filter((name) => !asked.has(name));
  return [
    twoColumns([...asked].map(input)),
    folder("Options for reading the file", false, twoColumns(others.map(input))),
    element("button", {}, "Read the file again"),
  ];
}
