"""Who gets in, and what they may do."""

import asyncio
import base64
import contextlib
import io
import re
import select
import shutil
import socket
import ssl
import time
from pathlib import Path

import pytest

from agent.cli import main
from agent.ward.web import logins
from agent.ward.web.store import accounts, saved
from agent.ward.web.store.accounts import Accounts, Role
from agent.ward.web.store.sessions import Sessions
from agent.ward.web.views.access import TOKEN
from agent.ward.web.views.routes import ROUTES
from tests.agent.ward.web.server import PASSWORD, Client
from tests.support.certificates import Authority
from tests.support.waiting import wait_until


def basic(name, password=PASSWORD, encoding="utf-8"):
    return f"Basic {base64.b64encode(f'{name}:{password}'.encode(encoding)).decode()}"


@pytest.fixture
def clocks(monkeypatch, tmp_path):
    """Moves the steady clock and the date by so many hours, and boots the machine if asked."""
    now = {"monotonic": 1000.0, "time": time.time()}
    monkeypatch.setattr(saved, "BOOT_ID", tmp_path / "boot")
    for name in now:
        monkeypatch.setattr(time, name, lambda name=name: now[name])

    def move(steady_h=0, date_h=0, boot=False):
        now["monotonic"] = steady_h * 3600 + (0 if boot else now["monotonic"])
        now["time"] += date_h * 3600
        if boot:
            saved.BOOT_ID.write_text(str(now))

    return move


def test_with_no_user_only_this_machines_own_pages_get_in(server, bed):
    bed.breathe()
    server.row()
    board = server.get("/", Host=f"localhost:{server.port}")
    assert board.status == 200
    assert board.headers["Content-Security-Policy"].startswith("default-src 'none'; script-src 'self';")
    for headers in (
        {"Host": "other.example"},
        {"Host": "127.0.0.1.other.example"},
        {"Origin": "https://other.example"},
        {"Origin": f"http://127.0.0.2:{server.port}"},
        {"Origin": "null"},
        {"X_Forwarded_For": "192.0.2.1"},
    ):
        assert server.get("/api/beds", **headers).status == 403, headers
        assert server.post("/beds/bed/name", {"name": "x"}, **headers).status == 403, headers
    assert server.post("/beds/bed/name", {"name": "x", "csrf": "wröng"}).status == 403
    assert server.post("/beds/bed/name", {"name": "x" * 20_000}).status == 413
    assert server.row()["name"] == "bed"
    assert server.post("/beds/bed/name", {"name": "x"}, Origin=server.url).status == 200


def test_each_role_gets_its_routes_and_no_more(server, bed):
    bed.send("availability", "offline")
    server.row()
    clients = {None: Client(server.port)}
    for role in Role:
        server.add_user(role.name, role.name)
        clients[role] = Client(server.port)
        assert clients[role].sign_in(f"{role.name.title()} ").status == 303
    least = dict.fromkeys(["aiming", "signal"], Role.NURSE)
    least |= dict.fromkeys(["contacts", "setup", "devices", "groups", "stay.zip"], Role.ADMIN)
    for_nurses = "acknowledge", "acknowledge-silence", "reset", "aim", "standby", "resume", "verdict"
    least_to_post = dict.fromkeys(for_nurses, Role.NURSE)

    for method, pattern, *_ in ROUTES:
        path = re.sub("{.*}", "a", pattern.replace("{device}", "bed").replace("{table}", "alarms"))
        last = pattern.rpartition("/")[2]
        needed = least.get(last, Role.VIEWER) if method == "GET" else least_to_post.get(last, Role.ADMIN)
        needed = Role.NURSE if path == "/beds/bed/test" else needed
        allowed = (200, 404) if last == "trace" else (200, 409)
        for role, client in clients.items() if last not in ("login", "logout", "welcome") else ():
            reply = client.get(path) if method == "GET" else client.post(path)
            expected = (303, 401) if not role else (403,) if role < needed else allowed
            assert reply.status in expected, (method, path, role)

    assert clients[None].get("/metrics", Authorization=basic("viewer")).status == 200
    assert clients[None].get("/metrics", Authorization=basic("viewer", "no")).status == 401
    assert clients[None].get("/metrics", Authorization="Basic é").status == 401


def test_sessions_outlast_a_restart_but_not_signing_out_and_guessing_is_throttled(server):
    server.add_user("ida", "nurse")
    server.get("/login")
    before = server.cookie
    reply = server.post("/login?next=//other.example", {"name": "ida", "password": PASSWORD})
    assert (reply.headers["Location"], "HttpOnly" in reply.headers["Set-Cookie"]) == ("/", True)
    assert server.cookie != before
    server.stop()
    server.start()
    kiosk = [server.get("/live", Accept="application/json") for _ in range(3)]
    assert [poll.status for poll in kiosk] == [200] * 3
    assert kiosk[0].headers["Set-Cookie"].startswith(f"{server.cookie}; HttpOnly; Max-Age=34560000")
    assert None in [poll.headers["Set-Cookie"] for poll in kiosk]
    server.post("/logout")
    assert server.get("/").status == 303

    tries = [server.sign_in("ida", f"wrong {number}").status for number in range(5)]
    assert (tries, server.sign_in("ida").status) == ([403] * 5, 429)
    assert server.get("/api/beds", Authorization=basic("ida")).status == 429
    secrets = PASSWORD, "wrong 1", server.cookie.partition("=")[2]
    stored = server.log.encode() + (server.folder / "accounts.db").read_bytes()
    stored += (server.folder / "sessions.json").read_bytes()
    assert not [secret for secret in secrets if secret.encode() in stored]


def test_tls_by_itself_and_a_public_page_stays_shut_without_users(make_server, broker, tmp_path):
    authority = Authority(tmp_path)
    cert, key = authority.issue("page")
    flags = [
        f"--set=web_cert_file={cert}",
        f"--set=web_key_file={key}",
        "--set=web_url=https://Ward.example:443/",
    ]
    server = make_server(broker, *flags, tls=ssl.create_default_context(cafile=authority.cert))
    server.add_user("ida", "viewer")
    server.start()

    assert server.sign_in("ida", Origin="https://other.example").status == 403
    proxied = {"Host": "ward.example", "Origin": "https://ward.example", "X_Forwarded_For": "192.0.2.1"}
    assert server.sign_in("ida", "wrong", **proxied).status == 403
    assert "Secure" in server.sign_in("ida", **proxied).headers["Set-Cookie"]
    assert server.get("/api/beds").status == 200

    def shown():
        return ssl.PEM_cert_to_DER_cert(ssl.get_server_certificate(("127.0.0.1", server.port)))

    first = shown()
    new_cert, new_key = authority.issue("renewed")
    new_key.replace(key)
    assert shown() == first  # Half of a renewal.
    new_cert.replace(cert)
    assert shown() == ssl.PEM_cert_to_DER_cert(cert.read_text())

    Accounts(server.folder).remove("ida")
    assert server.get("/api/beds").status == 401
    server.stop()
    assert '"client": "192.0.2.1"' in server.log


@pytest.mark.parametrize(
    ("has_user", "flags", "told"),
    [
        (False, ["--listen", "0.0.0.0:8750"], "breathwatch users add"),
        (False, ["--set", "web_url=https://ward.example"], "breathwatch users add"),
        (True, ["--listen", "[::]:8750"], "unencrypted"),
        (True, ["--set", "web_url=http://ward.example"], "web_url must be https://"),
        (True, ["--set", "web_cert_file=/no/such.crt"], "Can't read /no/such.crt"),
        (True, ["--set", f"web_cert_file={__file__}"], "not a PEM certificate"),
        (False, ["--listen", "8750"], "HOST:PORT"),
        (False, ["--listen", "localhost:99999"], "HOST:PORT"),
    ],
)
def test_an_unsafe_or_wrong_place_is_refused_with_the_remedy(
    tmp_path, capsys, monkeypatch, broker, has_user, flags, told
):
    monkeypatch.setattr("agent.ward.web.address.Address.bind", lambda _: pytest.fail("it would listen"))
    if has_user:
        Accounts(tmp_path / "serve").put("ida", Role.ADMIN, PASSWORD)
    assert main(["serve", "--broker", broker.url, "--state-dir", str(tmp_path), *flags]) == 2
    assert told in capsys.readouterr().err


def test_the_command_for_users(tmp_path, capsys, monkeypatch):
    def users(*args, stdin=""):
        monkeypatch.setattr("sys.stdin", io.StringIO(stdin))
        return main(["users", *args, "--state-dir", str(tmp_path)]), "".join(capsys.readouterr())

    add = "add", "Ida", "--role", "nurse"
    assert "--password-stdin" in users(*add)[1]
    assert "10 to 256" in users(*add, "--password-stdin", stdin="short\n")[1]
    assert users(*add, "--password-stdin", stdin=f"\ufeff{PASSWORD}\r\n")[0] == 0
    assert users("list") == (0, "nurse   ida\n")
    assert accounts.is_right(Accounts(tmp_path / "serve").users()["ida"], PASSWORD)
    assert (tmp_path / "serve/accounts.db").stat().st_mode & 0o777 == 0o600
    assert (users("remove", "ida")[0], users("remove", "ida")[0]) == (0, 2)

    (tmp_path / "serve/accounts.db").write_text("damaged " * 100)
    assert "Move it away, and add the users again" in users("list")[1]


def restarted(sessions, known):
    sessions.close()
    return Sessions(known)


def test_a_session_ends_with_a_new_password_or_after_a_shift_unused(tmp_path, clocks):
    known = Accounts(tmp_path)
    known.put("ida", Role.NURSE, PASSWORD)
    sessions = Sessions(known)
    token = sessions.begin(known.users()["ida"], "")
    known.put("ida", Role.NURSE, "another password")
    assert sessions.user_of(token) is None

    token = sessions.begin(known.users()["ida"], "")
    for hours, is_in in [(11, True), (11, True), (13, False)]:
        sessions.close()
        clocks(hours, hours)
        sessions = Sessions(known)
        assert bool(sessions.user_of(token)) is is_in


@pytest.mark.parametrize("date_h", [-500_000, -24, 24, 500_000])
def test_a_wrong_date_neither_ends_a_session_nor_keeps_one(tmp_path, clocks, date_h):
    known = Accounts(tmp_path)
    known.put("ida", Role.NURSE, PASSWORD)
    sessions = Sessions(known)
    used, unused = (sessions.begin(known.users()["ida"], "") for _ in range(2))
    assert (sessions.renews_cookie(used, at_once=False), sessions.renews_cookie(used, at_once=False)) == (
        1,
        0,
    )
    clocks(7, date_h)
    assert sessions.user_of(used)
    assert sessions.renews_cookie(used, at_once=False)
    sessions.close()
    clocks(6, date_h, boot=True)
    sessions = Sessions(known)
    assert (bool(sessions.user_of(used)), bool(sessions.user_of(unused))) == (True, False)


@pytest.mark.parametrize(("idle_h", "is_in"), [(1, True), (13, False)])
def test_the_accounts_of_release_1_1_open_whole(tmp_path, clocks, idle_h, is_in):
    """That release's `users add` wrote the file, and its `serve` the session. Never change it."""
    shutil.copy(Path(__file__).with_name("accounts-1.1.0.db"), tmp_path / "accounts.db")
    cookie, used_s = "xgQ4hyXFQ6XpX_1UodUn8meRhBBMECnMYaiMDMRKj4k", 1798163166
    clocks(0, (used_s - time.time()) / 3600 + idle_h)
    known = Accounts(tmp_path)
    sessions = restarted(Sessions(known), known)
    users = known.users()
    roles = {"ida": Role.ADMIN, "station": Role.VIEWER, "åsa öberg": Role.NURSE}
    assert ({name: user.role for name, user in users.items()}, known.login_is_on()) == (roles, True)
    assert accounts.is_right(users["åsa öberg"], "schöne lange Nächte")
    assert accounts.is_right(users["ida"], PASSWORD)
    assert TOKEN.fullmatch(cookie)
    assert sessions.user_of(cookie) == (users["station"] if is_in else None)
    sessions.end(cookie)
    assert not restarted(sessions, known).user_of(cookie)


def test_damaged_sessions_are_dropped(tmp_path):
    known = Accounts(tmp_path)
    known.put("ida", Role.NURSE, PASSWORD)
    known.change("DROP TABLE sessions")
    (tmp_path / "sessions.json").write_text('{"version": 1, "content": {"a": 1}}')
    sessions = Sessions(known)
    assert sessions.user_of(sessions.begin(known.users()["ida"], ""))


@pytest.mark.parametrize(
    "lose_users",
    [
        lambda known: known.remove("ida"),
        lambda known: known.path.write_bytes(b""),
        lambda known: known.path.unlink(),
        lambda known: (known.path.with_name("login").unlink(), known.path.write_bytes(b"")),
    ],
)
def test_only_the_command_turns_a_login_off(tmp_path, lose_users):
    known, no_login = Accounts(tmp_path / "serve"), ["users", "no-login", "--state-dir", str(tmp_path)]
    assert not known.login_is_on()
    known.put("ida", Role.ADMIN, PASSWORD)
    assert main(no_login) == 2
    lose_users(known)
    assert known.login_is_on()
    assert Accounts(known.path.parent).login_is_on()
    assert (main(no_login), known.login_is_on()) == (0, False)
    known.put("ida", Role.VIEWER, PASSWORD)
    assert known.login_is_on()


def test_the_link_for_the_first_admin_expires(tmp_path, clocks, capsys):
    def invite():
        assert main(["users", "invite", "--host", "box.local", "--state-dir", str(tmp_path)]) == 0
        return capsys.readouterr().out.removeprefix("http://box.local:8750/welcome?key=").strip()

    known, key = Accounts(tmp_path / "serve"), invite()
    clocks(23, -100)
    assert (known.is_invited(key), known.is_invited(""), invite()) == (True, False, key)
    clocks(2, 0)
    assert not known.is_invited(key)
    key = invite()
    clocks(0.1, 25, boot=True)
    assert not known.is_invited(key)
    key = invite()
    known.put("ida", Role.ADMIN, PASSWORD)
    assert invite() == ""
    known.remove("ida")
    assert not known.is_invited(key)


def test_a_page_on_the_network_is_shut_until_the_link_makes_its_admin(make_server, broker):
    server = make_server(broker, "--set=web_url=https://ward.example")
    link = f"/welcome?key={Accounts(server.folder).invite()}"
    server.start()
    assert (server.get("/").status, server.get("/api/beds").status) == (303, 401)
    assert "There is no user" in server.get("/login").text
    form = {"name": "Ida", "password": "schöne lange Nächte"}
    assert server.post("/welcome?key=guessed", form).status == 403
    assert "differ" in server.post(link, form | {"again": "another password"}).text
    assert "10 to 256" in server.post(link, form | {"password": "short"}).text
    assert server.post(link, form).headers["Location"] == "/setup"
    assert server.get("/api/beds").status == 200

    other = Client(server.port)
    other.get("/login")
    assert other.post(link, form | {"name": "eve"}).status == 403
    assert list(Accounts(server.folder).users()) == ["ida"]
    for encoding in ("utf-8", "latin-1"):
        assert other.get("/metrics", Authorization=basic("ida", form["password"], encoding)).status == 200


def test_signing_in_from_two_tabs_on_a_shared_computer(server):
    for name in ("ida", "bo"):
        server.add_user(name, "admin")
    to_login = server.get("/beds/room%201?night=2026-01-05").headers["Location"]
    server.get(to_login)
    both_tabs = {"csrf": server.csrf, "name": "ida", "password": PASSWORD}
    for _ in range(2):
        assert server.post(to_login, both_tabs).headers["Location"] == "/beds/room%201?night=2026-01-05"
    assert "Max-Age" in server.get("/").headers["Set-Cookie"]
    idas_tab = {"csrf": server.csrf}
    assert server.post("/beds/none/name", idas_tab).status == 404
    for elsewhere in ("//other.example", "/%5Cother.example", "/%09/other.example", "https://other.example"):
        assert server.post(f"/login?next={elsewhere}", both_tabs | {"name": "bo"}).headers["Location"] == "/"
    for stale in (idas_tab, both_tabs):
        assert server.post("/beds/none/name", stale).status == 403
    assert server.post("/login", both_tabs | {"csrf": "wrong"}).status == 403


def test_a_good_sign_in_forgives_the_computer_and_a_stale_script_shuts_nobody_out(tmp_path, monkeypatch):
    known = Accounts(tmp_path)
    known.put("ida", Role.NURSE, PASSWORD)
    monkeypatch.setattr(logins, "is_right", lambda user, password: password == PASSWORD)

    async def shifts(checker):
        for number in range(60):
            assert not await checker.check(f"typo {number}", "wrong", "station")
            if number % 10 == 0:
                assert await checker.check("ida", PASSWORD, "station")
        monkeypatch.setattr(checker._at_name, "wait_s", lambda *_: 0)  # The script waits as it is told to.
        for _ in range(30):
            assert not await checker.check("script", "former password", "station")
        assert await checker.check("ida", PASSWORD, "station")
        for number in range(20):
            await checker.check(f"guess {number}", "wrong", "station")
        with pytest.raises(logins.ThrottledError):
            await checker.check("ida", PASSWORD, "station")

    with contextlib.closing(logins.Logins(known)) as checker:
        asyncio.run(shifts(checker))


@pytest.mark.parametrize(
    ("has_tls", "limit", "ended"),
    [(False, "MAX_CONNECTIONS = 20", 35), (True, "MAX_CONNECTIONS = 20", 35), (False, "STALLED_S = 1", 60)],
)
def test_stalled_connections_keep_nobody_out(make_server, broker, tmp_path, has_tls, limit, ended):
    flags, tls = [], None
    if has_tls:
        authority = Authority(tmp_path)
        flags = map("--set=web_{}_file={}".format, ("cert", "key"), authority.issue("page"))
        tls = ssl.create_default_context(cafile=authority.cert)
    patch = f"from agent.ward.web import connections as c, feed; c.SWEEP_S, feed.HOLD_S = 0.1, 600; c.{limit}"
    server = make_server(broker, *flags, tls=tls, patch=patch).start()
    starts = [b"", b"GET / HT", b"POST /login HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\na"]
    with contextlib.ExitStack() as held:
        links = [
            held.enter_context(socket.create_connection(("127.0.0.1", server.port), 60)) for _ in range(60)
        ]
        for number, link in enumerate(links):
            with contextlib.suppress(ConnectionError):
                link.send(b"\x16\x03"[: number % 3] if has_tls else starts[number % 3])
        assert server.get("/api/beds").status == 200
        wait_until(lambda: len(select.select(links, [], [], 0)[0]) >= ended, "the server to hang up")

        for _ in range(0 if has_tls else 25):  # The long polls of pages that have gone.
            after = server.get("/live").json["cursor"]
            link = held.enter_context(socket.create_connection(("127.0.0.1", server.port), 60))
            link.send(f"GET /live?after={after} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        assert server.get("/api/beds").status == 200


def test_the_wait_doubles_up_to_a_limit_and_is_forgotten():
    throttle, waits_s = logins.Throttle(2), []
    for _ in range(10):
        throttle.fail("a", 0)
        waits_s.append(throttle.wait_s("a", 0))
    assert waits_s == [0, 15, 30, 60, 120, 240, 480, 900, 900, 900]
    assert throttle.wait_s("b", 0) == throttle.wait_s("a", 900) == 0
    throttle.fail("a", 4000)
    assert throttle.wait_s("a", 4000) == 0
