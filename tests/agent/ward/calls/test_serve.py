"""The real `serve`: Apprise calls services on loopback, ALSA plays into a pipe, and pins are mocks."""

import json

from agent.ward.calls.contacts import Contacts
from agent.ward.web.store.history import reading
from tests.agent.ward import payloads
from tests.agent.ward.web.server import PlayedBed
from tests.support import outputs
from tests.support.phones import SECRET
from tests.support.waiting import wait_until

APNEA = "<i>Ida</i>: No breathing"
QUICK = """
import agent.common.outputs
from agent.ward.calls import alerts, dispatcher, escalation, heartbeat
agent.common.topics.UNWATCHED_AFTER_S, agent.common.outputs.annunciator.STALL_S = 600, 600
dispatcher.RETRY_S, heartbeat.PERIOD_S, escalation.SETTLE_S = [0.1], 0.1, 0.1
alerts.LOST_SOUND_S, alerts.LOST_CALL_S, alerts.STORED_S, alerts.CONNECTING_S = 0.1, 0.5, 0.2, 600
"""


def test_a_service_that_hangs_or_fails_holds_up_no_other_and_a_kill_loses_no_call(
    make_server, broker, bed, make_service
):
    good, hanging, failing, elsewhere = make_service(), make_service(None), make_service(503), make_service()
    server = make_server(broker, "--set=log_level=debug", patch=QUICK).start()
    bed.breathe()
    server.row()
    server.post("/beds/bed/name", {"name": "<i>Ida</i>"})
    assert server.post("/groups", {"name": "East", "bed": "bed"}).status == 200
    contacts = Contacts(server.folder)
    contacts.put("A hung one", hanging.url(query="?rto=600"), 0)
    contacts.put("Bo", failing.url(), 0, ["east"])
    contacts.put("West", elsewhere.url(), 0, ["West"])
    assert server.post("/contacts/add", {"name": "Nurse", "url": good.url()}).status == 200

    def logged(name):
        with reading(server.folder) as history:
            return [(each.what, each.outcome) for each in history.calls("bed", ["a"]) if each.contact == name]

    bed.alarm(1)
    bed.send("alarms", payloads.alarms(2, payloads.alarm(1)), retain=True)
    assert good.message(APNEA).body["message"].endswith(f"\n{server.url}/beds/bed")
    wait_until(lambda: hanging.requests and len(failing.requests) > 2, "the retries")
    wait_until(lambda: "Calls to Bo fail" in server.get("/").text, "the banner")
    wait_until(lambda: logged("Bo") and logged("Nurse"), "the log")
    nurse = contacts.named("Nurse").id
    wait_until(lambda: nurse in (server.folder / "calls.json").read_text(), "the call to be saved")
    server.kill()
    failing.status = 200
    server.start()
    failing.message(APNEA)
    bed.alarm(3, "cleared")
    for service in (good, failing):
        service.message(f"Ended: {APNEA}")
    wait_until(lambda: ("ended", "sent") in logged("Bo"), "the log")
    assert logged("Bo")[:2] == [("call", "the service answered with status 503"), ("call", "sent")]
    wait_until(lambda: "Calls to Bo fail" not in server.get("/").text, "the banner to go")
    assert not elsewhere.requests
    paths = "/contacts", "/setup?step=phone", "/beds/bed", "/api/beds", "/api/beds/bed/alarms"
    stored = b"".join(path.read_bytes() for path in server.folder.glob("*.db*") if path != contacts.path)
    shown = [server.get(path).text for path in paths] + [(server.folder / "calls.json").read_text()]
    assert SECRET not in server.log + "".join(shown) + stored.decode("latin-1")


def test_the_heartbeat_stops_while_no_alarm_could_be_passed_on(make_server, broker, make_service):
    outside, phone = make_service(500), make_service()
    server = make_server(broker, f"--set=heartbeat_url={outside.url('http')}", patch=QUICK).start()
    wait_until(lambda: "heartbeat does not get through" in server.get("/").text, "the banner")
    outside.status = 200
    server.post("/contacts/add", {"name": "Nurse", "url": phone.url()})
    broker.stop()
    phone.message("No bed is being watched")
    beats = len(outside.requests)
    server.post("/contacts/add", {"name": "Another", "url": phone.url()})
    wait_until(lambda: len(phone.titles) > 1, "the second call")
    assert server.post("/contacts/test", {"name": "nurse"}).status == 200
    assert len(outside.requests) == beats
    broker.start()
    wait_until(lambda: len(outside.requests) > beats + 1, "the heartbeat")
    wait_until(lambda: "heartbeat does not" not in server.get("/").text, "the banner to go")
    assert SECRET not in server.log


def test_its_own_outputs_act_for_every_bed_a_silent_one_and_a_lost_broker(
    make_server, broker, bed, tmp_path, monkeypatch
):
    flags = [f"--set={key}={value}" for key, value in (outputs.PINS | {"speaker": "default"}).items()]
    patch = f"{QUICK}\n{outputs.TELL_PINS}\nagent.common.outputs.pins.LONG_PRESS_S = 0.3"
    commands, other = broker.subscribe("breathwatch/+/command"), PlayedBed(broker.subscribe("none"), "other")

    def relay():
        entries = [json.loads(line) for line in server.log.splitlines() if line.endswith("}")]
        return [level for level, _ in outputs.levels(entries, outputs.RELAY)]

    def wait_for_relay(is_held):
        wait_until(lambda: relay()[-1:] == [is_held], f"the relay's being held to be {is_held}")

    def press(until):
        server.process.send_signal(outputs.PRESS)
        until()
        server.process.send_signal(outputs.RELEASE)

    for each in (bed, other):
        raised = payloads.alarm(1, device=each.device)
        each.send("alarms", payloads.alarms(2, raised, device=each.device), retain=True)
    with outputs.PipeSpeaker(tmp_path) as speaker:
        for name, value in (speaker.env | outputs.MOCK_PINS).items():
            monkeypatch.setenv(name, value)
        server = make_server(broker, *flags, patch=patch).start()
        speaker.wait_for_sound()
        assert True not in relay()

        for each in (bed, other):
            server.row(each.device, condition="high_alarm")
        press(lambda: wait_until(lambda: "several beds have alarms" in server.log, "the long press"))
        for each in (bed, other):
            commands.wait_for(f"breathwatch/{each.device}/command", command="acknowledge", id="a")
            each.alarm(3, "acknowledged")
        wait_for_relay(True)
        other.alarm(4, "cleared")
        server.row("other", alarms=[])
        press(lambda: commands.wait_for("breathwatch/bed/command", command="reset", id="a"))
        assert [each["command"] for each in commands.on("breathwatch/other/command")] == ["acknowledge"]

        for fault in (lambda: other.send("availability", "offline"), broker.stop):
            sounds = len(speaker.sounded_at)
            fault()
            wait_for_relay(False)
            speaker.wait_for_sound(sounds)
            press(lambda: wait_for_relay(True))
        assert server.stop() == 0
        assert relay()[-1] is False
