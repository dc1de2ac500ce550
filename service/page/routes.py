"""The page at `/`, the documentation at `/docs`, and their files. None of them needs an API key."""

import functools
import hashlib
from pathlib import PurePath

from fastapi import APIRouter, HTTPException, Request, Response

from service.page import files

router = APIRouter(include_in_schema=False)

MEDIA_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
# Both libraries write inline styles, and plotly.js draws its maps as data: images.
POLICY = (
    "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)


@router.get("/")
def page(request: Request) -> Response:
    return _serve(request, "index.html")


@router.get("/docs")
def documentation(request: Request) -> Response:
    return _serve(request, "docs.html")


@router.get("/static/{name}")
def static_file(request: Request, name: str) -> Response:
    if name not in files.NAMES:
        raise HTTPException(404)
    return _serve(request, name)


def _serve(request: Request, name: str) -> Response:
    """Browsers keep a file but ask each time whether it has changed, so an upgrade never mixes versions."""
    content, tag = _load(name)
    headers = {"Content-Security-Policy": POLICY, "Cache-Control": "no-cache", "ETag": f"W/{tag}"}
    if tag in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)
    return Response(content, headers=headers, media_type=MEDIA_TYPES.get(PurePath(name).suffix))


@functools.cache
def _load(name: str) -> tuple[bytes, str]:
    content = files.locate(name).read_bytes()
    return content, f'"{hashlib.sha256(content).hexdigest()[:32]}"'
