"""The dashboard's static files. They hold no data, so they need no key."""

from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse
from starlette.exceptions import HTTPException
from starlette.staticfiles import StaticFiles

_HEADERS = {
    # Plotly adds style sheets to the page. Nothing else may be inline, and nothing may come from elsewhere.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; style-src-attr 'none'; "
        "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",  # revalidate, so that an upgrade never mixes old files with new
}

pages = APIRouter(include_in_schema=False)


def _plotly_folder() -> Path:
    spec = find_spec("plotly")  # importing it would take longer than starting the service
    assert spec is not None
    return Path(str(spec.origin)).with_name("package_data")


_OURS = StaticFiles(directory=Path(__file__).parents[2] / "ui", check_dir=False)
_PLOTLY = StaticFiles(directory=_plotly_folder())


@pages.get("/")
@pages.get("/ui")
async def to_dashboard(request: Request) -> Response:
    return RedirectResponse(f"{request.scope.get('root_path', '')}/ui/", headers=_HEADERS)


@pages.api_route("/ui/{file:path}", methods=["GET", "HEAD"])
async def dashboard(request: Request, file: str) -> Response:
    if "\0" in file:
        raise HTTPException(404)
    folder = _PLOTLY if file == "plotly.min.js" else _OURS
    response = await folder.get_response(file or "index.html", request.scope)
    response.headers.update(_HEADERS)
    if file.endswith(".js"):  # the system's table of types may not know modules
        response.headers["Content-Type"] = "text/javascript; charset=utf-8"
    return response
