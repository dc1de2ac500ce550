// Building the document. Strings always become text nodes, so users' text is never read as markup.

export const byId = (id) => document.getElementById(id);

/** Keys of `attributes` such as `onclick` add listeners. Children that are null or false are left out. */
export function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  for (const child of children.flat()) if (child !== false && child != null) node.append(child);
  return node;
}

/** Buttons of which one is pressed, at first the one at `start`. `onChoice` gets the index of a new choice. */
export function switcher(name, labels, onChoice, start = 0) {
  const buttons = labels.map((label, index) =>
    element(
      "button",
      { type: "button", "aria-pressed": String(index === start), onclick: () => press(index) },
      label,
    ),
  );
  function press(chosen) {
    buttons.forEach((button, index) => button.setAttribute("aria-pressed", index === chosen));
    onChoice(chosen);
  }
  return element("div", { class: "switcher", role: "group", "aria-label": name }, buttons);
}

export const note = (text) => element("p", { class: "note" }, text);
export const figure = (caption, plot) => element("figure", {}, element("figcaption", {}, caption), plot);

export function card(title, controls, ...content) {
  const header = element("header", {}, element("h2", {}, title), controls);
  return element("section", { class: "card", "aria-label": title }, header, ...content);
}

export function table(headings, rows) {
  const line = (tag) => (cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const parts = [element("thead", {}, line("th")(headings)), element("tbody", {}, rows.map(line("td")))];
  return element("div", { class: "scroll", tabindex: 0 }, element("table", {}, parts));
}

/** The warnings, and under them the notes, folded away. */
export function warningList(warnings) {
  const list = (label, chosen) =>
    element(
      "ul",
      { class: "warnings", "aria-label": label },
      chosen.map(({ code, message }) => element("li", {}, element("code", {}, code), " ", message)),
    );
  const notes = warnings.filter(({ level }) => level === "note");
  const others = warnings.filter(({ level }) => level !== "note");
  const heading = element("summary", {}, counted(notes.length, "note"));
  return element(
    "div",
    {},
    others.length > 0 && list("Warnings", others),
    notes.length > 0 && element("details", { class: "notes" }, heading, list("Notes", notes)),
  );
}

export const significant = (number, digits) => String(Number(number.toPrecision(digits)));
export const basisPoints = (value) => (value === null ? "–" : value.toFixed(1));
export const counted = (count, one, many = `${one}s`) => `${count} ${Number(count) === 1 ? one : many}`;
