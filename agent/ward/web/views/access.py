"""Who may ask for what. Every route passes through `guarded`, and every reply through `Headers`."""

from __future__ import annotations

import base64
import hashlib
import hmac
import re
import secrets
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from urllib.parse import parse_qsl, quote, urlsplit

from starlette.datastructures import ImmutableMultiDict, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from agent.ward.web.address import is_loopback
from agent.ward.web.logins import ThrottledError
from agent.ward.web.site import Site
from agent.ward.web.store.accounts import Role, User

COOKIE = "breathwatch"
COOKIE_S = 400 * 86400
"""The most that browsers allow. The server ends a session, and not the cookie."""
TOKEN = re.compile(r"[\w-]{43}(\.[\w-]{43})?", re.ASCII)
"""The first part stays the browser's own, and each sign-in adds a new second."""
MAX_FORM_BYTES = 16 * 1024
FOR_PROGRAMS = ("/api/", "/metrics")
HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cache-Control": "no-store",
}
CACHED = {"Cache-Control": "max-age=31536000, immutable"}
"""For scripts and styles, whose paths change when they do."""


@dataclass
class Visit:
    site: Site
    request: Request
    token: str
    """The cookie. It names a session once its holder has signed in."""
    user: User | None = None
    role: Role | None = None
    form: ImmutableMultiDict[str, str] = field(default_factory=ImmutableMultiDict)

    @property
    def browser(self) -> str:
        return self.token.partition(".")[0]

    @property
    def csrf(self) -> str:
        """It changes at each sign-in, so a tab that was drawn for one user can't act as the next."""
        return _csrf_of(self.token)

    @property
    def sign_in_csrf(self) -> str:
        """For a form that acts as nobody. It stays good when another tab, or a first click, signs in."""
        return _csrf_of(self.browser)

    @property
    def client(self) -> str:
        return self.request.client.host if self.request.client else ""

    @property
    def device(self) -> str:
        device: str = self.request.path_params["device"]
        if device not in self.site.overview.details:
            raise HTTPException(404, "There is no such bed.")
        return device

    def may(self, role: Role) -> bool:
        return self.role is not None and self.role >= role


View = Callable[[Visit], Awaitable[Response]]


def needs_login(site: Site) -> bool:
    return site.address.is_public or site.logins.accounts.login_is_on()


def guarded(site: Site, view: View, role: Role | None) -> Callable[[Request], Awaitable[Response]]:
    """A `role` of None lets anyone in."""
    # Cookies ignore ports, so two servers on one machine would overwrite each other's.
    cookie = f"{'__Host-' if site.address.is_encrypted else ''}{COOKIE}-{site.address.port}"

    async def endpoint(request: Request) -> Response:
        given = request.cookies.get(cookie, "")
        visit = Visit(site, request, given if TOKEN.fullmatch(given) else secrets.token_urlsafe(32))
        await _identify(visit)
        if role and not visit.role:
            return _ask_for_login(request)
        if role and not visit.may(role):
            raise HTTPException(403, f"This needs the role {role.name.lower()}.")
        if request.method == "POST":
            visit.form = await _read_form(request)
            if not _is_our_form(visit, is_open=role is None):
                raise HTTPException(403, "This page is out of date. Reload it, and try again.")
        response = await view(visit)
        # Asked after the view: a poll that outlasted its session must not bring back the former cookie.
        is_page = isinstance(response, HTMLResponse)
        is_due = visit.token != given or site.logins.sessions.renews_cookie(given, at_once=is_page)
        if is_due and not request.url.path.startswith(FOR_PROGRAMS):
            response.set_cookie(
                cookie, visit.token, COOKIE_S, secure=site.address.is_encrypted, httponly=True
            )
        return response

    return endpoint


def _csrf_of(token: str) -> str:
    return hashlib.sha256(f"csrf {token}".encode()).hexdigest()


def _is_our_form(visit: Visit, *, is_open: bool) -> bool:
    given = visit.form.get("csrf", "").encode()
    # Tabs that a browser opens together each get a cookie, and only the last is kept.
    if is_open and given and visit.request.headers.get("sec-fetch-site") == "same-origin":
        return True
    accepted = [visit.csrf, visit.sign_in_csrf] if is_open else [visit.csrf]
    return any(hmac.compare_digest(given, each.encode()) for each in accepted)


def _basic_credentials(encoded: str) -> str:
    """curl and browsers send UTF-8, and Python's `requests` Latin-1. Raises `ValueError`."""
    content = base64.b64decode(encoded)
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("latin-1")


async def _identify(visit: Visit) -> None:
    logins, request = visit.site.logins, visit.request
    if not needs_login(visit.site):
        visit.role = Role.ADMIN
        return
    visit.user = logins.sessions.user_of(visit.token)
    scheme, _, encoded = request.headers.get("authorization", "").partition(" ")
    if not visit.user and scheme.lower() == "basic" and request.url.path.startswith(FOR_PROGRAMS):
        try:
            name, _, password = _basic_credentials(encoded).partition(":")
            visit.user = await logins.check(name, password, visit.client)
        except ValueError:
            pass
        except ThrottledError as error:
            raise HTTPException(
                429, "Too many wrong passwords.", {"Retry-After": str(error.wait_s)}
            ) from None
    visit.role = visit.user.role if visit.user else None


def _ask_for_login(request: Request) -> Response:
    if request.url.path.startswith(FOR_PROGRAMS):
        raise HTTPException(
            401, "Give a user's name and password.", {"WWW-Authenticate": 'Basic realm="Breathwatch"'}
        )
    if request.method == "POST" or request.headers.get("accept") == "application/json":
        raise HTTPException(401, "You are signed out. Sign in again.")
    path, query = quote(request.scope["path"]), request.scope["query_string"].decode("latin-1")
    return RedirectResponse(f"/login?next={quote(f'{path}?{query}' if query else path)}", 303)


async def _read_form(request: Request) -> ImmutableMultiDict[str, str]:
    body = b""
    async for chunk in request.stream():
        if len(body := body + chunk) > MAX_FORM_BYTES:
            raise HTTPException(413, "That is too much text.")
    return ImmutableMultiDict(parse_qsl(body.decode(errors="replace"), keep_blank_values=True))


class Headers:
    """Refuses a request that another site made, and adds the security headers to every reply."""

    def __init__(self, app: ASGIApp, site: Site) -> None:
        self._app = app
        self._site = site

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                is_asset = scope["path"].startswith("/static/") and message["status"] == 200
                MutableHeaders(scope=message).update(HEADERS | (CACHED if is_asset else {}))
            await send(message)

        refusal = self._refusal(Request(scope))
        await (PlainTextResponse(refusal, 403) if refusal else self._app)(scope, receive, send_with_headers)

    def _refusal(self, request: Request) -> str | None:
        address, headers = self._site.address, request.headers
        host = headers.get("host", "").lower()
        if not address.is_public:
            # Another site's script could get in by a name that resolves to loopback (DNS rebinding).
            if not _names_loopback(host):
                return (
                    "This page answers only to localhost. To open it to others, add a user and set web_url."
                )
            if "x-forwarded-for" in headers or "forwarded" in headers:
                return "This page is not set up for a proxy. Add a user, and set web_url."
        own = f"{'https' if address.tls else 'http'}://{host}"
        if headers.get("origin", own).lower() not in (own, address.proxy_origin):
            return "Another site may not use this page."
        return None


def _names_loopback(host: str) -> bool:
    try:
        return "@" not in host and is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        return False
