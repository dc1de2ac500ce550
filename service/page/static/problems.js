// Showing what went wrong, and where.

import { byId, element } from "./dom.js";

export function clearProblem() {
  byId("problem").hidden = true;
  document.querySelectorAll("[aria-invalid]").forEach((input) => input.removeAttribute("aria-invalid"));
}

/** Also marks and unfolds the inputs of `form` that the problem names. */
export function showProblem(title, problem, form = null) {
  const errors = problem.errors ?? [];
  const lacksKey = problem.status === 401;
  const faults = errors.map(({ field, message }) =>
    element("li", {}, field && element("code", {}, field), " ", message),
  );
  const detail = lacksKey
    ? "This server needs a valid API key. Enter it at the top of the form."
    : problem.message;
  byId("problem").replaceChildren(
    element("h2", {}, title),
    faults.length ? element("ul", {}, faults) : element("p", {}, detail),
  );
  byId("problem").hidden = false;
  byId("problem").scrollIntoView({ block: "nearest" });

  const isNamed = ({ name }) =>
    name &&
    errors.some(({ field }) => field === name || [".", "["].some((mark) => field.startsWith(name + mark)));
  const inputs = lacksKey ? [byId("key")] : [...(form?.elements ?? [])].filter(isNamed);
  for (const input of inputs) {
    input.setAttribute("aria-invalid", "true");
    input.closest("details")?.setAttribute("open", "");
  }
  inputs[0]?.focus();
}
