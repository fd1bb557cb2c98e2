"""Signing in and out, and making the first admin from a one-time link."""

from __future__ import annotations

import re

from starlette.exceptions import HTTPException
from starlette.responses import HTMLResponse, RedirectResponse, Response

from agent.common.errors import CommandError
from agent.ward.web import words
from agent.ward.web.logins import ThrottledError
from agent.ward.web.store.accounts import PASSWORD_CHARS, WELCOME_PATH, Role, User
from agent.ward.web.templating import render
from agent.ward.web.views.access import View, Visit, needs_login

OWN_PAGE = re.compile(r"/(?!log(?:in|out))(?:\w[\w%./~-]*)?(?:\?[\w%&=+.,:~-]*)?", re.ASCII)
"""Where a sign-in may lead on to. No browser takes it for another site."""


async def login(visit: Visit) -> Response:
    wanted, logins = visit.request.query_params.get("next", ""), visit.site.logins
    onward = RedirectResponse(wanted if OWN_PAGE.fullmatch(wanted) else "/", 303)
    if not needs_login(visit.site):
        return onward
    name, problem, status = visit.form.get("name", ""), None, 200
    if visit.request.method == "POST":
        try:
            if user := await logins.check(name, visit.form.get("password", ""), visit.client):
                _sign_in(visit, user)
                return onward
            problem, status = "The name or the password is wrong.", 403
        except ThrottledError as error:
            problem, status = f"Too many wrong passwords. Try again in {words.duration(error.wait_s)}.", 429
    has_users = bool(logins.accounts.users())
    return HTMLResponse(render("login", visit=visit, name=name, problem=problem, has_users=has_users), status)


async def logout(visit: Visit) -> Response:
    visit.site.logins.sessions.end(visit.token)
    return RedirectResponse("/login", 303)


async def welcome(visit: Visit) -> Response:
    key, logins, form = visit.request.query_params.get("key", ""), visit.site.logins, visit.form
    name, password, problem = form.get("name", ""), form.get("password", ""), None
    if logins.accounts.is_invited(key) and visit.request.method == "POST":
        try:
            if form.get("again", password) != password:
                problem = "The two passwords differ."
            elif user := await logins.welcome(key, name, password):
                _sign_in(visit, user)
                return RedirectResponse("/setup", 303)
        except CommandError as error:
            problem = str(error)
    if logins.accounts.is_invited(key):
        page = render("welcome", visit=visit, name=name, problem=problem, least=PASSWORD_CHARS[0])
        return HTMLResponse(page, 400 if problem else 200)
    if visit.may(Role.ADMIN):
        return RedirectResponse("/setup", 303)
    raise HTTPException(
        403,
        "This link has been used, has expired or is incomplete. If there is an admin already, go to the "
        "board and sign in. If not, run the installer again, or `breathwatch users invite`, for a new link.",
    )


def _sign_in(visit: Visit, user: User) -> None:
    sessions = visit.site.logins.sessions
    sessions.end(visit.token)
    visit.token = sessions.begin(user, visit.browser)


ROUTES: list[tuple[str, str, View, Role | None]] = [
    ("GET", "/login", login, None),
    ("POST", "/login", login, None),
    ("POST", "/logout", logout, None),
    ("GET", WELCOME_PATH, welcome, None),
    ("POST", WELCOME_PATH, welcome, None),
]
