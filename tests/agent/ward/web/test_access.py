"""Who gets in, and what they may do."""

import base64
import io
import ssl

import pytest

from agent.cli import main
from agent.ward.web import logins
from agent.ward.web.store import accounts
from agent.ward.web.store.accounts import Accounts, Role, Sessions
from agent.ward.web.views.routes import ROUTES
from tests.agent.ward.web.server import PASSWORD, Client
from tests.support.certificates import Authority


def basic(name, password=PASSWORD):
    return f"Basic {base64.b64encode(f'{name}:{password}'.encode()).decode()}"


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
        {"Origin": "http://127.0.0.1:1"},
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
    least = {"aiming": Role.NURSE, "signal": Role.NURSE, "settings": Role.VIEWER}
    least_to_post = dict.fromkeys(["acknowledge", "acknowledge-silence", "reset", "aim"], Role.NURSE)

    for method, pattern, *_ in ROUTES:
        path, last = pattern.format(device="bed", table="alarms"), pattern.rpartition("/")[2]
        needed = least.get(last, Role.VIEWER) if method == "GET" else least_to_post.get(last, Role.ADMIN)
        for role, client in clients.items() if last not in ("login", "logout") else ():
            reply = client.get(path) if method == "GET" else client.post(path)
            expected = (303, 401) if not role else (403,) if role < needed else (200, 409)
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
    assert server.start().get("/").status == 200
    server.post("/logout")
    assert server.get("/").status == 303

    tries = [server.sign_in("ida", f"wrong {number}").status for number in range(5)]
    assert (tries, server.sign_in("ida").status) == ([403] * 5, 429)
    assert server.get("/api/beds", Authorization=basic("ida")).status == 429
    secrets = PASSWORD, "wrong 1", server.cookie.partition("=")[2]
    stored = server.log.encode() + (server.folder / "accounts.db").read_bytes()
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
    tmp_path, capsys, monkeypatch, has_user, flags, told
):
    monkeypatch.setattr("agent.ward.web.address.Address.bind", lambda _: pytest.fail("it would listen"))
    if has_user:
        Accounts(tmp_path / "serve").put("ida", Role.ADMIN, PASSWORD)
    assert main(["serve", "--broker", "mqtt://127.0.0.1:1", "--state-dir", str(tmp_path), *flags]) == 2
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
    assert "Can't use the list of users" in users("list")[1]


def test_a_session_ends_with_a_new_password_or_after_a_shift_unused(tmp_path, monkeypatch):
    known = Accounts(tmp_path)
    known.put("ida", Role.NURSE, PASSWORD)
    sessions = Sessions(known, known.change)
    token = sessions.begin(known.users()["ida"])
    known.put("ida", Role.NURSE, "another password")
    assert sessions.user_of(token) is None

    token, now_s = sessions.begin(known.users()["ida"]), accounts.time.time()
    for hours, is_in in [(11, True), (22, True), (35, False)]:
        monkeypatch.setattr(accounts.time, "time", lambda hours=hours: now_s + hours * 3600)
        assert bool(Sessions(known, known.change).user_of(token)) is is_in


def test_the_wait_doubles_up_to_a_limit_and_is_forgotten():
    throttle, waits_s = logins.Throttle(2), []
    for _ in range(10):
        throttle.fail("a", 0)
        waits_s.append(throttle.wait_s("a", 0))
    assert waits_s == [0, 15, 30, 60, 120, 240, 480, 900, 900, 900]
    assert throttle.wait_s("b", 0) == throttle.wait_s("a", 900) == 0
    throttle.fail("a", 4000)
    assert throttle.wait_s("a", 4000) == 0
