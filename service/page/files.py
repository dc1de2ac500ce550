"""Where the browser's files are. The libraries come from Python packages, so none is fetched from a CDN."""

from importlib.util import find_spec
from pathlib import Path

STATIC = Path(__file__).with_name("static")
LIBRARIES = {
    "plotly.min.js": ("plotly", "package_data"),
    "swagger-ui-bundle.js": ("fastapi_swagger", "resources"),
    "swagger-ui.css": ("fastapi_swagger", "resources"),
}
NAMES = frozenset([*LIBRARIES, *(path.name for path in STATIC.iterdir())])


def locate(name: str) -> Path:
    """The path of one of `NAMES`. A library's package is found without being imported."""
    if name not in LIBRARIES:
        return STATIC / name
    package, folder = LIBRARIES[name]
    spec = find_spec(package)
    if not (spec and spec.origin):
        raise ModuleNotFoundError(f"{name} comes from the package {package}; reinstall lsv", name=package)
    return Path(spec.origin).parent / folder / name
