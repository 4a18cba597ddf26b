"""Who may come backstage: a page of our own, on this machine or with the secret."""

import asyncio
from urllib.parse import quote, urlsplit

from aiohttp import web

from concat_server.control.network.access import LOOPBACK, LOOPBACK_6
from concat_server.control.network.secret import Secret

HEADER = "X-Concat-Key"
_HERE = (LOOPBACK, LOOPBACK_6, "localhost")
_COOKIE_S = 400 * 86_400  # The longest that browsers allow. Each visit renews it.
_FORWARDED = ("Forwarded", "X-Forwarded-For", "X-Real-IP", "Via")


async def admit(request: web.Request, secret: Secret) -> None:
    """No other site can add a header without asking first, and it is not given leave to."""
    headers = request.headers
    is_ours = (
        headers.get("Origin", f"http://{request.host}").lower() == f"http://{request.host}".lower()
    )
    if (
        HEADER not in headers
        or not is_ours
        or headers.get("Sec-Fetch-Site") not in (None, "same-origin")
    ):
        raise web.HTTPForbidden(
            text=f"This is for the instrument's own page, or a program that sends {HEADER}."
        )
    # A proxy on this machine makes every visitor look local.
    is_local = request.remote in _HERE and urlsplit(f"//{request.host}").hostname in _HERE
    if is_local and not any(name in headers for name in _FORWARDED):
        return
    if not await _known_key(request, secret):
        raise web.HTTPUnauthorized(
            text="This needs the secret. Scan the code from `concat-server invite`."
        )


async def remember(request: web.Request, secret: Secret) -> web.Response:
    """After a week with no visit, Safari deletes what a page stored, but not a server's cookie."""
    response = web.json_response(None)
    if key := await _known_key(request, secret):
        response.set_cookie(
            _cookie_name(secret), key, max_age=_COOKIE_S, path=request.path.rpartition("/")[0],
            httponly=True, samesite="Strict",
        )  # fmt: skip
    return response


async def _known_key(request: web.Request, secret: Secret) -> str:
    for key in (request.headers[HEADER], request.cookies.get(_cookie_name(secret), "")):
        is_known = await asyncio.to_thread(secret.is_known, key)
        if is_known:
            return key
    return ""


def _cookie_name(secret: Secret) -> str:
    """Instances on one host share their cookies, whatever their ports."""
    return f"key-{quote(secret.path.stem, safe='')}"
