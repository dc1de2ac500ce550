// Showing what went wrong, and where.

import { byId, element } from "./dom.js";

let onShow = null; // { title, problem, form }

/** With a `title`, only a problem of that title. */
export function clearProblem(title) {
  if (title && title !== onShow?.title) return;
  onShow = null;
  byId("problem").hidden = true;
  markFaults(document, []);
}

/** An edit ends what was said of its own input, and whatever named no input of its form. */
export function clearProblemOf(input) {
  if (!onShow) return;
  const { title, problem, form } = onShow;
  if (problem.status === 401 ? input !== byId("key") : !form?.contains(input)) return;
  const others = [...(form?.querySelectorAll("[aria-invalid]") ?? [])].filter((other) => other !== input);
  const errors = (problem.errors ?? []).filter((error) => others.some((other) => names(error, other)));
  if (errors.length) draw(title, { errors }, form);
  else clearProblem();
}

const names = ({ field }, { name }) => field === name || [".", "["].some((mark) => field.startsWith(name + mark));

/** Fields with the same message share a line. */
export function faultList({ errors = [], message, status }) {
  if (status === 401) return element("p", {}, "This server needs a valid API key. Enter it at the top of the form.");
  const faults = [...Map.groupBy(errors, (error) => error.message)].map(([text, group]) =>
    element("li", {}, element("code", {}, group.map(({ field }) => field).join(", ")), " ", text),
  );
  return faults.length ? element("ul", { class: "faults" }, faults) : element("p", {}, message);
}

/** Marks and unfolds the inputs in `parent` that `errors` name, and no others. Gives those inputs. */
export function markFaults(parent, errors) {
  const isNamed = (input) => errors.some((error) => names(error, input));
  parent.querySelectorAll("[aria-invalid]").forEach((input) => input.removeAttribute("aria-invalid"));
  const inputs = [...parent.querySelectorAll("[name]")].filter(isNamed);
  for (const input of inputs) {
    input.setAttribute("aria-invalid", "true");
    input.closest("details")?.setAttribute("open", "");
  }
  return inputs;
}

function draw(title, problem, form) {
  onShow = { title, problem, form };
  byId("problem").replaceChildren(element("h2", {}, title), faultList(problem));
  byId("problem").hidden = false;
  if (problem.status === 401) return markFaults(byId("key-row"), [{ field: "key" }]);
  return form ? markFaults(form, problem.errors ?? []) : [];
}

/** Also marks the inputs of `form` that the problem names, and goes to the first. */
export function showProblem(title, problem, form = null) {
  const [first] = draw(title, problem, form);
  byId("problem").scrollIntoView({ block: "nearest" });
  first?.focus();
}

/** The same, for a user who may still be typing. */
export const mentionProblem = draw;
