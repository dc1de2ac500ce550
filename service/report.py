"""A calibration as one HTML file that needs no network: the page's result view, with everything inlined."""

import base64
import hashlib
import re
from string import Template

import orjson

from service.page.files import locate

MODULES = (
    "dom.js",
    "text.js",
    "analysis.js",
    "plots.js",
    "verdict.js",
    "market.js",
    "prices.js",
    "results.js",
    "report.js",
)
IMPORT = re.compile(r"^import [^;]*;\n", re.MULTILINE)

DOCUMENT = Template("""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="$policy">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>$title · lsv</title>
<link rel="icon" href="data:,">
<style>$style</style>
</head>
<body class="report">
<header class="masthead"><h1>lsv</h1><p>$title</p></header>
<main id="results"><noscript>The report needs JavaScript to draw itself.</noscript></main>
<script type="application/json" id="reply">$reply</script>
<script>$library</script>
<script type="module">$script</script>
</body>
</html>
""")


def render_report(reply: bytes) -> str:
    """`reply` is the JSON of a calibration or a pricing. The report holds all of it."""
    library = _read("plotly.min.js")
    # An inline module cannot import, so the modules are joined in the order in which they need each other.
    script = "".join(IMPORT.sub("", _read(name)) for name in MODULES)
    return DOCUMENT.substitute(
        policy=f"default-src 'none'; script-src {_hash(library)} {_hash(script)}; "
        "style-src 'unsafe-inline'; img-src data: blob:; base-uri 'none'; form-action 'none'",
        style=_read("results.css"),
        # In JSON, "<" can only be inside a string, where this escape keeps it from ending the element.
        reply=reply.decode().replace("<", r"\u003c"),
        title="Price report" if "trades" in orjson.loads(reply) else "Calibration report",
        library=library,
        script=script,
    )


def _read(name: str) -> str:
    return locate(name).read_text(encoding="utf-8")


def _hash(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
