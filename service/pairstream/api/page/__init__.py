"""The live page: static files that ask the API for everything, and so need no key themselves."""

import hashlib
import json
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response

from pairstream.mining.measures import MEASURES

_FOLDER = Path(__file__).parent
# Not left to `mimetypes`, which asks the host: a browser refuses a module of the wrong type.
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    # With these two, the browser refuses to parse any string as markup.
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
)
_HEADERS = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    # Checked on every load, so that an upgrade never mixes old and new modules.
    "Cache-Control": "no-cache",
}


class _File:
    def __init__(self, content: bytes, suffix: str) -> None:
        self._content = content
        self._media_type = _MEDIA_TYPES[suffix]
        self._tag = f'"{hashlib.sha256(self._content).hexdigest()[:16]}"'

    def answer(self, request: Request) -> Response:
        headers = _HEADERS | {"ETag": self._tag}
        if self._tag in request.headers.get("If-None-Match", ""):
            return Response(status_code=304, headers=headers)
        return Response(self._content, headers=headers, media_type=self._media_type)


def page_routes() -> APIRouter:
    router = APIRouter(include_in_schema=False)
    index = _File((_FOLDER / "index.html").read_bytes(), ".html")
    paths = [path for path in (_FOLDER / "static").iterdir() if path.suffix in _MEDIA_TYPES]
    files = {path.name: _File(path.read_bytes(), path.suffix) for path in paths}
    measures = json.dumps({name: [one.label, one.divided_by] for name, one in MEASURES.items()})
    files["measures.js"] = _File(f"export const MEASURES = {measures};\n".encode(), ".js")

    @router.api_route("/", methods=["GET", "HEAD"])
    async def page(request: Request) -> Response:
        return index.answer(request)

    @router.api_route("/static/{name}", methods=["GET", "HEAD"])
    async def static(name: str, request: Request) -> Response:
        if name not in files:
            raise HTTPException(404)
        return files[name].answer(request)

    return router
