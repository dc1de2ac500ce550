// Requests as text: JSON in and out, and the curl command.

export const isObject = (value) => value?.constructor === Object;

/** Numbers that JavaScript would change, such as a 63-bit seed or 1e999, keep their spelling. */
export function parseJson(text) {
  const isInexact = (value) => typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER;
  try {
    return JSON.parse(text, (_, value, context) => (isInexact(value) && context ? JSON.rawJSON(context.source) : value));
  } catch {
    const { at, place } = faultIn(text);
    const what = at < text.length ? `Unexpected ${JSON.stringify(text.slice(at, at + 12))}` : "The text ends too soon,";
    throw Object.assign(new SyntaxError(`${what} at ${place}.`), { at });
  }
}

/** A copy that keeps those spellings. */
export const copyJson = (value) => parseJson(JSON.stringify(value));

const TOKEN = /"(?:[^"\\\0-\x1f]+(?=["\\])|\\["\\/bfnrt]|\\u[\da-fA-F]{4})*"|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null/y;

/** Where a text stops being JSON. Browsers often do not say. */
function faultIn(text) {
  let at = 0;
  const take = (pattern) => {
    while (/[ \t\r\n]/.test(text[at] ?? "")) at++;
    pattern.lastIndex = at;
    return pattern.test(text) && (at = pattern.lastIndex) >= 0;
  };
  const members = (member, end) => {
    if (take(end)) return true;
    do if (!member()) return false;
    while (take(/,/y));
    return take(end);
  };
  const pair = () => take(/(?=")/y) && take(TOKEN) && take(/:/y) && value();
  const value = () => (take(/\[/y) ? members(value, /]/y) : take(/{/y) ? members(pair, /}/y) : take(TOKEN));
  if (value()) take(/$/y);
  const lines = text.slice(0, at).split("\n");
  return { at, place: `line ${lines.length}, column ${lines.at(-1).length + 1}` };
}

/** `target`, with the changes that turned `before` into `after`. */
export function withChanges(target, before, after) {
  if (JSON.stringify(before) === JSON.stringify(after)) return target;
  const areAll = (test) => [target, before, after].every(test);
  if (!areAll(isObject) && !(areAll(Array.isArray) && areAll(({ length }) => length === before.length))) return after;
  for (const name of Object.keys({ ...before, ...after })) {
    const member = withChanges(target[name], before[name], after[name]);
    if (member === undefined) delete target[name];
    else target[name] = member;
  }
  return target;
}

/** Indented, with each quote or row of numbers on one line. */
export function formatJson(value) {
  const innermost = /[[{]\n[^[\]{}]*\n *[\]}]/g;
  return JSON.stringify(value, null, 2).replace(innermost, (block) =>
    block.replace(/(,?)\n */g, (_, comma) => comma && ", "),
  );
}

/** The file's text if it is meant to be JSON, else null. Windows tools write UTF-16 with a byte-order mark. */
export async function jsonTextOf(file) {
  const bytes = new Uint8Array(await file.arrayBuffer());
  const text = new TextDecoder({ 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]] ?? "utf-8").decode(bytes);
  return /\.json$/i.test(file.name) || /^\s*\{/.test(text) ? text : null;
}

/** For a POSIX shell, which expands nothing in a here-document with a quoted marker. It never holds the key. */
export function curlCommand(request, needsKey) {
  const route = request.trades ? "v1/price" : request.assets ? "v1/calibrate/basket" : "v1/calibrate";
  const url = new URL(route, location.href);
  const lines = [
    `curl --fail-with-body --globoff '${url.origin}${url.pathname.replaceAll("'", "%27")}'`,
    needsKey && '-H "Authorization: Bearer $LSV_API_KEY"',
    "-H 'Content-Type: application/json'",
    "--data-binary @- -o result.json <<'JSON'",
  ];
  return `${lines.filter(Boolean).join(" \\\n  ")}\n${formatJson(request)}\nJSON\n`;
}
