// Requests as text: JSON in and out, and the curl command.

export const isObject = (value) => value?.constructor === Object;

/** Numbers that JavaScript would change, such as a 63-bit seed or 1e999, keep their spelling. */
export function parseJson(text) {
  const isInexact = (value) => typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER;
  return JSON.parse(text, (_, value, context) =>
    isInexact(value) && context ? JSON.rawJSON(context.source) : value,
  );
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
  const url = new URL(request.assets ? "v1/calibrate/basket" : "v1/calibrate", location.href);
  const lines = [
    `curl --fail-with-body --globoff '${url.origin}${url.pathname.replaceAll("'", "%27")}'`,
    needsKey && '-H "Authorization: Bearer $LSV_API_KEY"',
    "-H 'Content-Type: application/json'",
    "--data-binary @- -o result.json <<'JSON'",
  ];
  return `${lines.filter(Boolean).join(" \\\n  ")}\n${formatJson(request)}\nJSON\n`;
}
