import dataclasses
import socket
from pathlib import Path

import pytest

from agent.common.errors import InputError
from agent.common.mqtt import broker_from
from agent.common.settings import Layers, Settings, load_settings
from agent.common.settings.identity import default_device_id
from hw import SensorConfig
from tests.agent.common.settings.support import config_of

TEXT = '# Åsa\'s room\ndevice_name = "Åsa"\npreset = "infant"\napnea_alarm_s = 12.5\n'


def file_with(tmp_path, content):
    path = tmp_path / "bed.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def refusal(*args, **flags):
    with pytest.raises(InputError) as caught:
        load_settings(*args, **flags)
    assert str(caught.value).isprintable()
    return str(caught.value)


def test_defaults():
    settings = load_settings()
    assert (settings.preset, settings.method, settings.source) == ("adult", "tracker", "a121")
    assert (settings.apnea_alarm_s, settings.pause_event_s, settings.publish_interval_s) == (20, 10, 5)
    assert (settings.rate_low_bpm, settings.rate_high_bpm, settings.rate_alarm_delay_s) == (8, 25, 60)
    assert (settings.bed_exit_alarm_s, settings.zone_min_m, settings.zone_max_m) == (0, None, None)
    assert settings.sensor == SensorConfig()


def test_each_layer_beats_the_one_before(tmp_path, monkeypatch):
    text = 'preset = "infant"\nrate_high_bpm = 70\napnea_alarm_s = 11\npause_event_s = 6\n'
    monkeypatch.setenv("BREATHWATCH_APNEA_ALARM_S", "12")
    monkeypatch.setenv("BREATHWATCH_PAUSE_EVENT_S", "7")
    config = config_of(Layers(load_settings(file_with(tmp_path, text), ["pause_event_s=8"])))
    expected = {
        "publish_interval_s": (5, "default"),
        "rate_low_bpm": (20, "preset"),
        "rate_high_bpm": (70, "file"),
        "apnea_alarm_s": (12, "environment"),
        "pause_event_s": (8, "flags"),
    }
    assert {key: (config.values[key], config.sources[key]) for key in expected} == expected


def test_a_flag_that_is_not_given_hides_nothing(monkeypatch):
    monkeypatch.setenv("BREATHWATCH_BROKER", "mqtt://ward")
    assert load_settings(broker=None).broker == "mqtt://ward"
    assert load_settings(None, ["broker=mqtt://set"], broker="mqtt://flag").broker == "mqtt://flag"


def test_every_part_of_the_sensor_set_up_is_a_setting():
    assert {key.name for key in dataclasses.fields(SensorConfig)} <= set(Settings.model_fields)
    sensor = load_settings(None, ["range_max_m=2,5", "flow_control=off", "baud_rate=115200"]).sensor
    assert sensor == SensorConfig(range_max_m=2.5, flow_control=False, baud_rate=115200)


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("utf-32"),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace(" = ", "\u00a0=\u00a0").encode() + b"\x1a",
        "# café\n".encode("cp1252") + TEXT.encode(),
    ],
    ids=["bom", "notepad", "le", "be", "utf-32", "cr", "pasted", "legacy comment"],
)
def test_the_file_reads_the_same_however_it_was_saved(tmp_path, content):
    settings = load_settings(file_with(tmp_path, content))
    assert (settings.device_name, settings.preset, settings.apnea_alarm_s) == ("Åsa", "infant", 12.5)


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        (TEXT.encode("cp1252"), "save the file as UTF-8"),
        ("preset = \u201cinfant\u201d", "typographic quotes"),
        ("apnea_alarm_s = 12,5\n", "decimal point"),
        ('ca_file = "C:\\Users\\ca.pem"\n', "single quotes"),
        ("[alarms]\napnea_alarm_s = 15", "no sections"),
        ("apnea_alarm = 15", "did you mean apnea_alarm_s?"),
        ("apnea_alarm_s = nan", "from 10 to 60"),
        ("apnea_alarm_s = [15]", "not a list"),
        ("apnea_alarm_s = 15\napnea_alarm_s = 25\n", "line 2"),
        (b"\x89HDF\r\n\x1a\n\0\0\0", "is not TOML"),
        (b"#" * 300_000, "too large"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_a_bad_file_is_named_with_the_remedy(tmp_path, content, advice):
    text = refusal(file_with(tmp_path, content))
    assert "bed.toml" in text
    assert advice in text


def test_a_missing_file_or_a_folder(tmp_path):
    assert "No such file" in refusal(tmp_path / "none.toml")
    assert "Is a directory" in refusal(tmp_path)


def test_paths_in_the_file_start_at_the_file(tmp_path):
    settings = load_settings(file_with(tmp_path, 'ca_file = "ca.pem"\nkey_file = "/etc/key.pem"'))
    assert (settings.ca_file, settings.key_file) == (tmp_path / "ca.pem", Path("/etc/key.pem"))


def test_a_mistyped_variable_is_an_error_and_a_foreign_one_is_not(monkeypatch):
    monkeypatch.setenv("BREATHWATCH_SERVICE_HOST", "10.0.0.1")
    monkeypatch.setenv("BREATHWATCH_TRACEBACK", "1")
    monkeypatch.setenv("BREATHWATCH_CONFIG", "bed.toml")
    monkeypatch.setenv("BREATHWATCH_PRESET", "")
    assert load_settings().preset == "adult"
    monkeypatch.setenv("BREATHWATCH_APNEA_ALARM", "15")
    assert "did you mean BREATHWATCH_APNEA_ALARM_S?" in refusal()


def test_local_values_that_conflict_stop_the_start():
    assert "rate_low_bpm (20) must be under rate_high_bpm (18)" in refusal(
        None, ["preset=infant", "rate_high_bpm=18"]
    )
    assert "at least 0.2 m" in refusal(None, ["zone_min_m=1", "zone_max_m=1.1"])


def test_the_password_comes_from_systemd_unless_one_is_set(tmp_path, monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    assert load_settings().password is None
    (tmp_path / "broker_password").write_text("\n")
    assert load_settings().password is None
    (tmp_path / "broker_password").write_text("from systemd\n")
    assert load_settings().password.get_secret_value() == "from systemd"
    assert load_settings(None, ["password=a=b "]).password.get_secret_value() == "a=b "
    assert load_settings(None, ["password_file=/x"]).password is None


def test_a_stronger_password_beats_a_weaker_password_file(tmp_path):
    assert load_settings(file_with(tmp_path, 'password_file = "old"'), ["password=new"]).password_file is None


def test_no_secret_is_shown(tmp_path):
    settings = load_settings(None, ["password=hunter2"], broker="mqtt://me:hunter2@ward")
    shown = [
        repr(settings),
        config_of(Layers(settings)).to_json(),
        refusal(file_with(tmp_path, "password = hunter2")),
        refusal(file_with(tmp_path, 'password = "hunter2\\u0000"')),
        refusal(file_with(tmp_path, 'pasword = "hunter2"')),
        refusal(None, ["password:hunter2"]),
    ]
    assert not [text for text in shown if "hunter2" in text]


@pytest.mark.parametrize(
    "device_id", ["all", "ALL", "", "a/b", "bed+", "#", "$SYS", "bed 1", "a\nb", "x" * 65]
)
def test_a_device_id_must_be_safe_in_a_topic(device_id):
    assert "device_id must be" in refusal(device_id=device_id)


def test_a_name_may_be_in_any_script_but_has_no_control_characters():
    name = "Åsa \U0001f469\u200d\U0001f3a8"
    assert load_settings(device_name=name.replace(" ", "\u00a0")).device_name == name
    assert "printable" in refusal(device_name="bed\x1b[2J")


def machine(root, files):
    for name, text in {"etc/machine-id": "cloned\n", **files}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


@pytest.mark.parametrize(
    "hardware",
    [
        lambda n: {"sys/firmware/devicetree/base/serial-number": f"1000000{n}\0"},
        lambda n: {"proc/cpuinfo": f"Hardware\t: BCM2835\nSerial\t\t: 00000000{n}\n"},
        lambda n: {
            "sys/class/net/eth0/device/vendor": "",
            "sys/class/net/eth0/addr_assign_type": "0\n",
            "sys/class/net/eth0/address": f"dc:a6:32:00:00:0{n}\n",
        },
    ],
    ids=["device tree", "cpuinfo", "network card"],
)
def test_cloned_cards_get_ids_of_their_own_that_stay(tmp_path, monkeypatch, hardware):
    monkeypatch.setattr(socket, "gethostname", lambda: "Raspberry Pi.local")
    one, other = (default_device_id(machine(tmp_path / str(n), hardware(n))) for n in (1, 2))
    assert one != other
    assert one.startswith("raspberry-pi-")
    assert load_settings(device_id=one).device_id == one
    docker = {
        "sys/class/net/docker0/address": "02:42:00:00:00:01",
        "sys/class/net/docker0/addr_assign_type": "0",
    }
    assert default_device_id(machine(tmp_path / "1", docker)) == one


@pytest.mark.parametrize("quote", ["'", '"'])
def test_quotes_go_from_every_variable_but_the_password(monkeypatch, quote):
    values = {"broker": "mqtt://a", "username": "bed", "source": "sim", "device_id": "b", "state_dir": "/s"}
    for key, value in (values | {"password": "p", "device_name": "", "client_id": "c"}).items():
        monkeypatch.setenv(f"BREATHWATCH_{key.upper()}", f"{quote}{value}{quote}\r")
    settings = load_settings()
    assert {key: str(getattr(settings, key)) for key in values} == values
    assert (settings.device_name, settings.client_id) == (None, "c")
    assert settings.password.get_secret_value() == f"{quote}p{quote}"


def test_quotes_that_are_part_of_a_name_stay(tmp_path):
    assert load_settings(None, ['device_name="Al" and "Bo"']).device_name == '"Al" and "Bo"'
    assert load_settings(file_with(tmp_path, """device_name = '"Nan"'""")).device_name == '"Nan"'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_password_means_the_same_by_every_route(tmp_path, monkeypatch, encoding):
    password = ' "mön#l/i?g,h@t" '
    (tmp_path / "broker_password").write_bytes(f"{password}\r\n\r\n".encode(encoding))
    monkeypatch.setenv("BREATHWATCH_USERNAME", "bed")
    routes = [
        load_settings(None, [f"password={password}\r\n"]),
        load_settings(file_with(tmp_path, f"password = '{password}'")),
        load_settings(password_file=tmp_path / "broker_password"),
        load_settings(broker=f"mqtt://bed:{password}@ward"),
    ]
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    assert {broker_from(settings).password for settings in [*routes, load_settings()]} == {password}


def test_several_brokers_mean_the_same_by_every_route(tmp_path):
    as_list = """["mqtt://a", 'ws://b']"""
    routes = [
        load_settings(file_with(tmp_path, f"broker = {as_list}")),
        load_settings(None, [f"broker={as_list}"]),
        load_settings(broker="mqtt://a , ws://b"),
        load_settings(broker='"mqtt://a","ws://b"'),
    ]
    assert {str(broker_from(settings)) for settings in routes} == {"mqtt://a:1883, ws://b:80/mqtt"}
    with pytest.raises(InputError, match="a list of them"):
        load_settings(file_with(tmp_path, 'broker = ["mqtt://a", "b"]'))
