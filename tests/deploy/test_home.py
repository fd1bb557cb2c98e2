"""What `deploy/install --home` writes and refuses, in a scratch root. tests/system boots the whole."""

import shutil
import ssl

import pytest

from agent.common.errors import InputError
from agent.common.mqtt import Broker, BrokerError, Cause, Connection, RefusedError
from agent.common.settings import load_settings
from agent.common.text import read_secret
from deploy import home
from tests.support.certificates import openssl

BED_UID, BROKER_UID, STRANGER_UID = 901, 902, 1000


@pytest.fixture
def box(tmp_path):
    box = home.Box(tmp_path)
    box.etc.mkdir(parents=True)
    for name in ("breathwatch.toml", "serve.toml"):
        shutil.copy(home.SHIPPED / name, box.etc)
    put(box, "etc/passwd", f"breathwatch:x:{BED_UID}:1\nbreathwatch-mosquitto:x:{BROKER_UID}:1\n")
    return box


def put(box, name, text):
    (box.root / name).parent.mkdir(parents=True, exist_ok=True)
    (box.root / name).write_text(text)


def set_up(box):
    box.check()
    box.write()
    return load_settings(box.bed)


def files(box):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in box.etc.iterdir()}


def plug_in(box, number, name, *, usb=False, kind="PCM"):
    put(box, f"proc/asound/card{number}/id", f"{name}\n")
    put(box, f"proc/asound/card{number}/pcm0p/info", f"name: {kind}\n")
    if usb:
        put(box, f"proc/asound/card{number}/usbid", "1234:5678\n")


def check_logins(box, start_broker):
    shutil.copy(box.etc / "mosquitto.passwd", box.root / "passwords")
    shutil.copy(home.SHIPPED / "mosquitto/breathwatch.acl", box.root)
    config = (box.etc / "mosquitto.conf").read_text()
    assert f"listener {home.PORT} 127.0.0.1\n" in config
    for folder in ("/run", "/var/lib"):
        config = config.replace(f"{folder}/breathwatch-mosquitto", str(box.root))
    url, device = start_broker(config).url, load_settings(box.bed).device_id
    for name, password, own, others in [
        ("breathwatch.toml", "broker_password", "alarm", "command"),
        ("serve.toml", "serve_broker_password", "command", "alarm"),
        ("nurse.toml", "nurse_broker_password", "command", "config/set"),
    ]:
        assert (box.etc / password).stat().st_mode & 0o777 == 0o600
        login = load_settings(box.etc / name).username, read_secret(box.etc / password)
        with Connection(Broker.parse(url, username=login[0], password=login[1])) as connection:
            connection.publish(f"breathwatch/{device}/{own}", "x").result(60)
            assert isinstance(
                connection.publish(f"breathwatch/{device}/{others}", "x").exception(60), RefusedError
            )
    with pytest.raises(BrokerError) as refusal, Connection(Broker.parse(url)):
        pass
    assert refusal.value.cause is Cause.CREDENTIALS


def test_each_part_gets_a_login_that_works_and_a_second_run_touches_nothing(box, start_broker):
    bed = set_up(box)
    assert bed.alarm_clips_mb > 0
    page = load_settings(box.page)
    assert page.listen == "0.0.0.0:8750"
    ssl.create_default_context(ssl.Purpose.CLIENT_AUTH).load_cert_chain(page.web_cert_file, page.web_key_file)
    assert page.web_key_file.stat().st_mode & 0o777 == 0o640
    check_logins(box, start_broker)
    before = files(box)
    set_up(box)
    assert files(box) == before


def test_a_second_run_mends_a_lost_password_and_follows_a_new_name(box, start_broker):
    old = set_up(box).device_id
    (box.etc / "serve_broker_password").write_text("")
    box.bed.write_text(box.bed.read_text().replace(f'device_id = "{old}"', 'device_id = "nursery"'))
    assert set_up(box).username == "nursery"
    check_logins(box, start_broker)


@pytest.mark.parametrize("step", range(0, 20, 3))
def test_a_run_that_was_cut_short_is_finished_by_the_next(box, start_broker, monkeypatch, step):
    written, replace = [], home.replace

    def replace_until_the_cut(path, *rest):
        written.append(path)
        if len(written) > step:
            raise KeyboardInterrupt
        replace(path, *rest)

    plug_in(box, 0, "Device", usb=True)
    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patched.setattr(home, "replace", replace_until_the_cut)
        box.write()
    assert set_up(box).speaker == "plughw:CARD=Device"
    check_logins(box, start_broker)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_owners_own_settings_are_kept_however_the_file_was_saved(box, encoding):
    own = '# Für Zoë\r\ndevice_id = "cot"\r\nalarm_clips_mb = 0\r\nspeaker = "hw:9"\r\npreset = "infant"'
    box.bed.write_bytes(own.encode(encoding))
    box.page.write_text('web_url = "https://cot.example.org"')
    plug_in(box, 0, "Device", usb=True)
    bed = set_up(box)
    assert (bed.username, bed.alarm_clips_mb, bed.speaker, bed.preset) == ("cot", 0, "hw:9", "infant")
    assert "Für Zoë" in box.bed.read_text()
    assert load_settings(box.page).listen == load_settings().listen


def test_the_speaker_is_never_hdmi_and_usb_takes_over_from_the_jack_until_the_owner_says_none(box):
    plug_in(box, 0, "vc4hdmi0", kind="MAI PCM")
    plug_in(box, 1, "NVidia", kind="HDMI 0")
    assert set_up(box).speaker is None
    plug_in(box, 2, "Headphones")
    assert set_up(box).speaker == "plughw:CARD=Headphones"
    plug_in(box, 3, "Device", usb=True)
    assert set_up(box).speaker == "plughw:CARD=Device"
    shutil.rmtree(box.root / "proc/asound/card3")
    assert set_up(box).speaker == "plughw:CARD=Device"
    box.bed.write_text(box.bed.read_text().replace("\nspeaker =", "\n#speaker ="))
    assert set_up(box).speaker is None


def test_a_certificate_near_its_end_is_renewed_with_the_same_key(box):
    set_up(box)
    cert, key = box.etc / "home.crt", box.etc / "home.key"
    openssl("req", "-x509", "-key", key, "-days", 5, "-subj", "/CN=old", "-out", cert)
    before = key.read_bytes()
    set_up(box)
    assert (home.is_lasting(cert), key.read_bytes()) == (True, before)


def sockets(*rows):
    """As /proc/net/tcp has them, from (port, peer, the peer's port, state, user)."""
    lines = [f"0: 0100007F:{a:04X} {peer}:{b:04X} {state} 0 0 0 {uid}" for a, peer, b, state, uid in rows]
    return "\n".join(["heading", *lines])


BED_CONNECTED = (40000, "0100007F", 1883, "01", BED_UID)
NEIGHBOUR = (40001, "0100007F", 1883, "01", STRANGER_UID)


@pytest.mark.parametrize(
    ("name", "text", "complaint"),
    [
        ("etc/breathwatch/breathwatch.toml", 'broker = ["mqtts://a", "mqtts://b"]', "another broker"),
        ("etc/breathwatch/breathwatch.toml", 'username = "cot"', "first remove: username"),
        ("etc/breathwatch/serve.toml", 'broker = "mqtt://ward"', "another broker"),
        ("etc/breathwatch/breathwatch.toml", 'device_id = "web"', "change device_id"),
        ("etc/breathwatch/breathwatch.toml", 'device_id = "a:b"', "device_id"),
        ("etc/breathwatch/breathwatch.toml", "preset = infant", "not TOML"),
        ("etc/systemd/system/multi-user.target.wants/breathwatch@a.service", "", "several"),
        ("proc/net/tcp", sockets((home.PORT, "00000000", 0, "0A", STRANGER_UID)), "port 8751"),
        ("proc/net/tcp", sockets(BED_CONNECTED, NEIGHBOUR), "no more alarms"),
        ("proc/net/tcp", sockets(BED_CONNECTED, (1883, "0A0200C0", 40001, "01", 0)), "no more alarms"),
    ],
)
def test_it_refuses_to_take_what_is_anothers(box, name, text, complaint):
    put(box, name, text)
    with pytest.raises(InputError, match=complaint):
        box.check()


@pytest.mark.parametrize("client", [BED_CONNECTED, NEIGHBOUR])
def test_a_broker_that_passes_this_beds_alarms_to_nobody_is_no_obstacle(box, client):
    put(box, "proc/net/tcp", sockets(client, (home.PORT, "00000000", 0, "0A", BROKER_UID)))
    assert set_up(box).username
