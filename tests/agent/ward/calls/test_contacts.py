"""The command for contacts, and what the real Apprise sends."""

import email.policy
import io
import socketserver
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests

from agent.cli import main
from agent.ward.calls import services
from agent.ward.calls.contacts import Contacts
from agent.ward.calls.services import Message
from tests.support.daemon import BREATHWATCH
from tests.support.phones import SECRET

NAME = "<b>Ida</b> & *Bo* @all :fire: \\n %s {x} Åsa"
CALL = Message(f"{NAME}: No breathing", f"{NAME}: since", "https://ward.example/beds/room-7", is_urgent=True)


@pytest.fixture
def contacts(tmp_path, capsys, monkeypatch):
    def run(*args, stdin=b""):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        status = main(["contacts", *args, "--state-dir", str(tmp_path)])
        said = "".join(capsys.readouterr())
        assert SECRET not in said
        return status, said

    return run


def test_adding_listing_testing_and_removing(contacts, make_service, tmp_path):
    good, bad, path = make_service(), make_service(401), tmp_path / "serve/contacts.db"
    assert contacts("test")[0] == 1
    for encoding, text in [("utf-8-sig", " {}\r\n"), ("utf-16", '\n"{}"\n')]:
        assert contacts("add", "Ida", "--url-stdin", stdin=text.format(good.url()).encode(encoding))[0] == 0
    flags = "--after", "60", "--group", "Floor 1", "--urgent-only", "--url-stdin"
    status, said = contacts("add", "In charge", *flags, stdin=bad.url("ntfy").encode())
    assert (status, "No bed is in the group Floor 1" in said) == (0, True)
    assert contacts("list")[1].splitlines() == [
        "Ida: after 0 s, by JSON",
        "In charge: after 60 s, by ntfy; urgent alarms only; groups: Floor 1",
    ]
    assert path.stat().st_mode & 0o777 == 0o600

    assert contacts("test", "ida ") == (0, "Sent a test to Ida, by JSON.\n")
    status, said = contacts("test")
    assert (status, good.titles) == (1, ["Breathwatch: test"] * 2)
    assert "did not reach In charge: the service answered with status 401" in said
    assert [contacts("remove", name)[0] for name in ("IDA", "Ida", "In charge")] == [0, 2, 0]
    assert SECRET.encode() not in path.read_bytes()


@pytest.mark.parametrize(
    ("args", "stdin", "told"),
    [
        (["Ida"], "{}", "--url-stdin"),
        (["Ida", "{}"], "", "--url-stdin"),
        (["{}", "--url-stdin"], "{}", "looks like a URL"),
        (["I\x1bda", "--url-stdin"], "{}", "printable"),
        (["Ida", "--url-stdin"], "", "empty"),
        (["Ida", "--url-stdin"], "{0}\n{0}", "one URL"),
        (["Ida", "--url-stdin"], "{0}, {0}", "one URL"),
        (["Ida", "--url-stdin"], "{}/YOUR-TOPIC", "a long name of your own"),
        (["Ida", "--url-stdin"], "no{}", "does not understand"),
        (["Ida", "--url-stdin", "--after", "-1"], "{}", "0 to 86400"),
    ],
)
def test_a_bad_contact_is_refused_without_its_secret(contacts, make_service, args, stdin, told):
    url = make_service().url()
    status, said = contacts("add", *(each.format(url) for each in args), stdin=stdin.format(url).encode())
    assert (status, told in said) == (2, True)
    assert "There is no contact" in contacts("list")[1]


def test_apprises_own_complaint_which_repeats_the_url_is_not_shown(tmp_path):
    command = [*BREATHWATCH, "contacts", "add", "Ida", "--url-stdin", "--state-dir", tmp_path]
    said = subprocess.run(command, input=SECRET, capture_output=True, text=True).stderr
    assert ("does not understand" in said, SECRET in said) == (True, False)


@pytest.mark.parametrize("content", [b"", b"damaged " * 100])
def test_a_damaged_list_says_so_and_can_be_begun_again(contacts, make_service, tmp_path, content):
    known = Contacts(tmp_path / "serve")
    known.put("Ida", make_service().url(), 0)
    known.path.write_bytes(content)
    assert "is damaged" in contacts("list")[1]
    known.put("Bo", make_service().url(), 0)
    assert [contact.name for contact in known.all()] == ["Bo"]


def test_the_first_contacts_may_be_added_at_once(make_service, tmp_path):
    url, names = make_service().url(), list("abcdefgh")
    with ThreadPoolExecutor(len(names)) as threads:
        list(threads.map(lambda name: Contacts(tmp_path).put(name, url, 0), names))
    assert [contact.name for contact in Contacts(tmp_path).all()] == names
    assert [path.name for path in tmp_path.iterdir()] == ["contacts.db"]


def test_only_a_call_is_urgent_and_the_urls_own_priority_stands(make_service):
    service = make_service()
    for query, message in [
        ("", CALL),
        ("?priority=high", CALL),
        ("?priority=max", CALL._replace(is_urgent=False)),
    ]:
        assert services.send(service.url("ntfy", query), message) is None
    assert [each.headers.get("X-Priority") for each in service.requests] == ["max", "high", None]
    first = service.requests[0]
    assert (first.title, first.body["message"]) == (CALL.title, f"{CALL.body}\n{CALL.link}")
    assert ("X-Icon" in first.headers, first.headers["X-Click"]) == (False, CALL.link)

    assert services.send(service.url("gotify"), CALL) is None
    assert service.requests[-1].body["priority"] == 10


def test_pushover_telegram_and_an_sms_gateway_at_an_address_of_our_own(make_service, monkeypatch):
    service = make_service()
    send = requests.Session.send

    def send_to_ours(session, request, **options):
        request.url = service.url("http")
        return send(session, request, **options | {"proxies": {}})

    monkeypatch.setattr(requests.Session, "send", send_to_ours)
    for url in [
        f"pover://{'u' * 30}@{'t' * 30}",
        "tgram://123456789:abcdefg_hijklmnop/1234",
        f"twilio://AC{'a' * 32}:{'b' * 32}@15550000001/15550000002",
    ]:
        assert services.send(url, CALL) is None
    pushover, telegram, sms = (each.body for each in service.requests)
    assert (pushover["priority"], pushover["expire"], pushover["url"]) == ("2", "90", CALL.link)
    assert (pushover["title"], "html" in pushover) == (CALL.title, False)
    assert (telegram["text"].count("<b>"), telegram["text"].count("Ida")) == (1, 2)  # The title is bold.
    assert all(part in sms["Body"] for part in (CALL.title, CALL.link))


def test_an_email_is_important_and_its_subject_is_the_title():
    mails = []

    class Smtp(socketserver.StreamRequestHandler):
        def handle(self):
            self.wfile.write(b"220 ready\r\n")
            for line in self.rfile:
                if line.upper().startswith(b"DATA"):
                    self.wfile.write(b"354 go on\r\n")
                    mails.append(b"".join(iter(self.rfile.readline, b".\r\n")))
                self.wfile.write(b"250 ok\r\n")

    with socketserver.TCPServer(("127.0.0.1", 0), Smtp) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        query = "smtp=127.0.0.1&from=ward@example.org&to=ida@example.org"
        assert services.send(f"mailto://127.0.0.1:{server.server_address[1]}?{query}", CALL) is None
    mail = email.message_from_bytes(mails[0], policy=email.policy.default)
    assert (mail["Subject"], mail["Importance"]) == (CALL.title, "high")
    assert NAME in mail.get_body(["plain"]).get_content()


def test_a_name_stays_text(make_service):
    service = make_service()
    for scheme, query in [("json", "?emojis=yes"), ("json", "?format=html"), ("mmost", "")]:
        assert services.send(service.url(scheme, query), CALL) is None
    plain, marked_up, chat = (each.body for each in service.requests)
    assert (plain["title"], plain["type"], NAME in plain["message"]) == (CALL.title, "failure", True)
    assert "&lt;b&gt;Ida" in marked_up["message"]
    assert not set("@<*") & set(chat["text"])
    assert CALL.link in chat["text"]
    assert services.send(service.url("ntfy", "?format=markdown"), CALL) is None
    assert "\\*Bo\\*" in service.requests[-1].body["message"]
