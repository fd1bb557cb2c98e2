import pytest

from agent.common.errors import InputError
from agent.common.mqtt import Broker
from tests.support.certificates import Authority, openssl


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("mqtt://Ward", "mqtt://ward:1883"),
        (" MQTTS://ward/ ", "mqtts://ward:8883"),
        ("ws://ward:9001", "ws://ward:9001/mqtt"),
        ("wss://ward/beds", "wss://ward:443/beds"),
        ("mqtt://[::1]:1884", "mqtt://[::1]:1884"),
        ("mqtt://bed:hunter2@ward", "mqtt://ward:1883"),
    ],
)
def test_urls(url, shown):
    broker = Broker.parse(url)
    assert str(broker) == shown
    assert "hunter2" not in repr(broker)
    assert (broker.tls is not None) == shown.startswith(("mqtts", "wss"))


@pytest.mark.parametrize(
    "url",
    [
        "",
        "ward",
        "bed:hunter2@ward",
        "http://ward",
        "mqtt://",
        "mqtt://ward:0",
        "mqtt://ward:70000",
        "mqtt://bed:hunter2",
        "mqtt://one,two",
        "mqtt://bed:hunter2@one mqtt://bed:hunter2@two",
        "ws://bed:12/hunter2@ward",
        "mqtt://ward/topic",
        "mqtt://a..b",
        "mqtt://[::1",
    ],
)
def test_a_bad_url_gets_the_right_form_and_is_not_quoted(url):
    with pytest.raises(InputError, match=r"mqtt://HOST\[:PORT\]") as caught:
        Broker.parse(url)
    assert "hunter2" not in str(caught.value)


def test_credentials_in_the_url_are_unquoted_and_give_way():
    broker = Broker.parse("mqtt://b%40d:p%2Fw@ward")
    assert (broker.username, broker.password) == ("b@d", "p/w")
    assert Broker.parse("mqtt://bed:old@ward", password="new").password == "new"


def test_a_password_file_as_windows_saves_it(tmp_path):
    (tmp_path / "password").write_bytes(b"\xef\xbb\xbf s\xc3\xa9same \r\n")
    broker = Broker.parse("mqtt://bed@ward", password_file=tmp_path / "password")
    assert broker.password == " sésame "


def test_wrong_files_are_named(tmp_path):
    authority = Authority(tmp_path)
    cert, key = authority.issue("bed")
    _, other_key = authority.issue("other")
    locked, empty = tmp_path / "locked.key", tmp_path / "empty"
    openssl("pkey", "-in", key, "-aes128", "-passout", "pass:secret", "-out", locked)
    empty.touch()
    for url, options, line in [
        ("mqtt://bed@ward", {"password_file": tmp_path / "missing"}, "Cannot read password_file"),
        ("mqtt://bed@ward", {"password_file": empty}, "has no password"),
        ("mqtt://ward", {"password": "secret"}, "no user name"),
        ("mqtt://ward", {"ca_file": authority.cert}, "use mqtts://"),
        ("mqtts://ward", {"ca_file": tmp_path / "missing"}, "Cannot read ca_file"),
        ("mqtts://ward", {"ca_file": key}, "holds no certificate"),
        ("mqtts://ward", {"key_file": key}, "without cert_file"),
        ("mqtts://ward", {"cert_file": cert, "key_file": other_key}, "certificate and its key"),
        ("mqtts://ward", {"cert_file": cert, "key_file": locked}, "passphrase"),
    ]:
        with pytest.raises(InputError, match=line):
            Broker.parse(url, **options)


@pytest.mark.parametrize("password", ["moon#light", "12/34", "why?", "a@b:c", "[x]", "a,b", "100%fe", "'q'"])
def test_a_password_may_stand_in_the_url_as_it_is(password):
    broker = Broker.parse(f"mqtt://bed:{password}@one:1884, MQTT://two,ws://three")
    assert str(broker) == "mqtt://one:1884, mqtt://two:1883, ws://three:80/mqtt"
    assert [node.password for node in broker.nodes] == [password, password, None]
