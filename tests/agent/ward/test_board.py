"""What the receiver makes of messages, on a clock that the tests advance."""

import itertools
import json
import pickle
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.ward import board as board_module
from agent.ward.board import Board
from agent.ward.lines import is_loud, json_line, text_line
from agent.ward.notices import AlarmNotice, OverflowNotice, SilenceNotice
from agent.ward.table import Style, draw, fit, worst_first
from tests.agent.ward.payloads import ahead, alarm, alarms, alive, state


def hear(board, *messages, now=0, retained=False):
    return [
        notice
        for m in messages
        for notice in board.receive(m.topic.of(m.device), m.to_json().encode(), retained=retained, now=now)
    ]


def raw(board, name, payload, *, device="bed", retained=False):
    payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    return board.receive(f"breathwatch/{device}/{name}", payload, retained=retained, now=0)


def changes(notices):
    return [(n.alarm.id, n.alarm.state, n.active) for n in notices if isinstance(n, AlarmNotice)]


def screen(board, first=0, columns=80, lines=24):
    return draw(board, columns=columns, lines=lines, first=first, clock="03:00:00", latest=None).lines


@pytest.fixture
def board():
    return Board(now=0)


def test_repeats_are_dropped_whichever_topic_brings_them(board):
    raised, known = alarm(1), alarm(3, "acknowledged")
    notices = hear(board, raised, raised, alarms(2, raised), alarms(4, known), known, raised)
    assert changes(notices) == [("a", "raised", True), ("a", "acknowledged", True)]
    assert sum(map(is_loud, notices)) == 1
    assert board.rows["bed"].condition == "acknowledged"


def test_the_order_of_arrival_does_not_matter():
    first, second = alarm(1), alarm(5, id="b", kind="rate_low")
    sent = [first, alarms(2, first), alarm(3, "cleared"), alarms(4), second, alarms(6, second)]
    for order in itertools.permutations(sent):
        board = Board(now=0)
        told = changes(hear(board, *order))
        assert board.rows["bed"].alarms == ("rate_low",)
        assert [change for change in told if change[0] == "b"] == [("b", "raised", True)]


def test_an_alarm_from_an_outage_is_told_but_is_not_active(board):
    notices = hear(board, alarms(9), alarm(1))
    assert changes(notices) == [("a", "raised", False)]
    assert board.rows["bed"].alarms == ()
    assert "over now" in text_line(notices[-1])


def test_an_old_list_does_not_end_a_newer_alarm(board):
    hear(board, alarm(5), alarms(4))
    assert board.rows["bed"].alarms == ("apnea",)
    hear(board, alarms(7))
    assert board.rows["bed"].alarms == ()


def test_a_replaced_device_is_believed_though_its_seq_starts_low(board):
    hear(board, alarms(9000, alarm(8999, kind="sensor_fault")))
    raw(board, "availability", b"offline")
    hear(board, alarms(1), alive(), alarm(2, id="b"))
    assert board.rows["bed"].alarms == ("apnea",)


def test_an_alarm_shows_even_if_only_the_sign_of_life_mentions_it(board):
    hear(board, alarms(2**60), alarm(1), alive("paused", ["apnea"]))
    assert board.rows["bed"].condition == "high_alarm"
    (notice,) = board.tick(1)
    assert is_loud(notice)
    assert "apnea is active" in text_line(notice)
    assert hear(board, alive("paused", ["apnea"]), now=10) + board.tick(12) == []
    hear(board, alarm(2, "cleared"))
    assert board.rows["bed"].condition == "ok"


def test_a_state_that_overtakes_its_alarm_does_not_ring_twice(board):
    notices = hear(board, state(30, ["rate_high"])) + board.tick(0.2)
    assert board.rows["bed"].condition == "medium_alarm"
    notices += hear(board, alarm(1, kind="rate_high"), now=0.3) + board.tick(2)
    assert sum(map(is_loud, notices)) == 1


def test_beds_are_in_the_order_of_their_numbers(board):
    hear(board, *(alive(device=f"room-{n}") for n in (10, 9, 100)))
    assert [row.device for row in worst_first(board)] == ["room-9", "room-10", "room-100"]


def test_a_kind_from_a_later_version_is_still_an_alarm(board):
    raw(board, "alarm", {"seq": 1, "id": "a", "kind": "fall", "priority": "top", "state": "raised", "new": 1})
    assert (board.rows["bed"].condition, board.rows["bed"].alarms) == ("high_alarm", ("fall",))


def test_25_s_without_alive_is_loud_once_and_takes_the_numbers_away(board):
    hear(board, alive(), now=100)
    hear(board, state(), now=120)
    assert board.tick(124.9) == []
    notice, row = board.tick(125)
    assert notice == SilenceNotice("bed", "no_alive")
    assert is_loud(notice)
    assert (row.condition, row.status, row.rate_bpm) == ("silent", None, None)
    assert board.tick(200) == []
    assert SilenceNotice("bed", None) in hear(board, alive(), now=201)
    assert board.rows["bed"].rate_bpm is None


def test_only_a_live_and_readable_alive_ends_a_silence(board):
    assert SilenceNotice("bed", "offline") in raw(board, "availability", b"offline", retained=True)
    raw(board, "availability", b"online")
    raw(board, "alive", b"{")
    hear(board, alive(), retained=True)
    hear(board, state())
    assert board.rows["bed"].condition == "silent"


def test_a_named_bed_is_missed_though_it_never_showed_up():
    board = Board(now=0, expected=["room-1"])
    assert board.rows["room-1"].condition == "waiting"
    assert SilenceNotice("room-1", "no_alive") in board.tick(25)


def test_neither_silence_nor_a_lost_broker_ends_an_alarm(board):
    hear(board, alive(), state(), alarm(1))
    assert is_loud(board.broker_changed("It is gone.")[0])
    assert board.rows["bed"].rate_bpm is None
    assert screen(board)[0] == (Style.URGENT, "NO BROKER: no bed is watched. It is gone.".ljust(80))
    board.tick(60)
    assert (board.rows["bed"].alarms, board.rows["bed"].silent) == (("apnea",), "no_alive")


def test_a_rate_does_not_outlast_its_status(board):
    hear(board, state(14), alive("breathing"))
    assert board.rows["bed"].rate_bpm == 14
    hear(board, alive("paused"))
    assert (board.rows["bed"].status, board.rows["bed"].rate_bpm) == ("paused", None)


def test_deleting_availability_drops_a_silent_bed_and_no_other(board):
    hear(board, alive(), alive(device="gone"))
    raw(board, "availability", b"offline", device="gone")
    for device in ("bed", "gone", "never-seen"):
        raw(board, "availability", b"", device=device)
    assert list(board.rows) == ["bed"]


def test_500_beds_on_24_lines_show_the_worst_and_count_the_rest(board):
    hear(board, *(alive(device=f"bed-{n:03}") for n in range(500)))
    hear(board, alive("paused", device="bed-495"), alarm(1, "acknowledged", device="bed-496"))
    hear(board, alarm(1, kind="rate_low", device="bed-497"), alarm(1, device="bed-499"))
    raw(board, "availability", b"offline", device="bed-498")
    assert [row.device for row in worst_first(board)[:6]] == [
        f"bed-{n:03}" for n in (499, 498, 497, 496, 495, 0)
    ]

    lines = screen(board)
    assert [len(text) for _, text in lines] == [80] * 24
    assert "500 beds: 2 ALARM, 1 SILENT, 1 acknowledged, 496 ok" in lines[0][1]
    assert [style for style, _ in lines[3:6]] == [Style.URGENT, Style.URGENT, Style.WARNING]
    assert "Not shown: 480 ok" in lines[-1][1]
    style, footer = screen(board, first=10_000)[-1]
    assert (style, "Not shown: 2 ALARM, 1 SILENT" in footer) == (Style.URGENT, True)


@pytest.mark.parametrize(("columns", "lines"), [(1, 1), (3, 2), (20, 5), (300, 100)])
def test_any_size_of_terminal_is_filled_and_not_overrun(board, columns, lines):
    hear(board, alarm(1, device="x" * 100))
    board.broker_changed("It is gone. " * 30)
    assert [len(text) for _, text in screen(board, columns=columns, lines=lines)] == [columns] * lines


def test_wide_characters_take_two_cells():
    assert fit("床床床", 5) == "床床 "


@pytest.mark.parametrize(
    "payload",
    [
        b"\xff\xfe",
        b"null",
        b"[]",
        b"[" * 10_000,
        b'{"seq": 1e999}',
        b'{"seq": ' + b"9" * 9000 + b"}",
        b" " * 10**6,
    ],
    ids=len,
)
def test_nonsense_is_counted_and_changes_no_alarm(board, payload):
    hear(board, alive(), alarm(1))
    before = dict(board.rows)
    for name in ("alarm", "alarms", "state", "availability"):
        assert raw(board, name, payload) == []
    assert (board.unreadable, board.rows) == (4, before)


NASTY = st.sampled_from(
    ["\x1b]0;x\a", "\x1b[2J", "\x9b31m", "a\r\nb", "\u202egnp", "\ud800", "\x7f", "%s{0}"]
)
TEXT = NASTY | st.sampled_from(["", "bed", "apnea", "床", "a/b", "x" * 64])
ANYTHING = TEXT | st.none() | st.booleans() | st.floats() | st.integers()
ALARM = st.fixed_dictionaries(
    {"seq": st.integers(0, 9), "id": TEXT, "kind": TEXT, "state": st.sampled_from(["raised", "cleared"])},
    optional={"priority": TEXT, "reason": TEXT, "since": ANYTHING},
)
STATE = st.fixed_dictionaries(
    {"status": TEXT, "alarms": st.lists(TEXT, max_size=2)},
    optional={"rate_bpm": ANYTHING, "pause_s": ANYTHING},
)
MESSAGE = (
    st.tuples(st.just("alarm"), ALARM)
    | st.tuples(
        st.just("alarms"),
        st.fixed_dictionaries({"seq": st.integers(0, 9), "active": st.lists(ALARM, max_size=2)}),
    )
    | st.tuples(st.sampled_from(["state", "alive"]), STATE)
    | st.tuples(TEXT, ANYTHING)
)


@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(st.lists(st.tuples(TEXT, MESSAGE), max_size=8))
def test_nothing_from_the_broker_reaches_a_terminal_raw(messages):
    board = Board(now=0)
    notices = [n for device, (name, payload) in messages for n in raw(board, name, payload, device=device)]
    shown = [text for _, text in screen(board)]
    for notice in notices + board.tick(30):
        shown += [json_line(notice), text_line(notice) or ""]
        assert json.loads(shown[-2], parse_constant=pytest.fail)["schema"] == 1
    assert all(text.isprintable() for text in shown)


def test_a_flood_of_alarms_neither_grows_it_nor_pushes_out_an_apnea(board):
    hear(board, alarm(1000))

    def flood(numbers):
        for n in numbers:
            raw(
                board,
                "alarm",
                {"seq": n, "id": f"{n}", "kind": f"k{n}", "priority": "medium", "state": "raised"},
            )
        return len(pickle.dumps(board))

    assert flood(range(1001, 1200)) == flood(range(1200, 3000))
    assert board.rows["bed"].alarms[0] == "apnea"


def test_a_flood_of_beds_is_capped_loudly_and_known_beds_go_on(board, monkeypatch):
    monkeypatch.setattr(board_module, "MAX_BEDS", 10)
    notices = hear(board, *(alive(device=f"bed-{n}") for n in range(50)))
    assert len(board.rows) == 10
    assert [notice for notice in notices if is_loud(notice)] == [OverflowNotice()]
    assert "NOT WATCHED" in screen(board)[0][1]
    assert changes(hear(board, alarm(1, device="bed-3"))) == [("a", "raised", True)]


def test_the_pulse_is_shown_only_as_long_as_the_state_that_gave_it(board):
    raw(board, "state", {"status": "breathing", "rate_bpm": 14, "heart_bpm": 61.5})
    assert json.loads(json_line(board.rows["bed"]))["heart_bpm"] == 61.5
    hear(board, alive("empty"))
    assert json.loads(json_line(board.rows["bed"]))["heart_bpm"] is None


def test_active_alarms_come_most_urgent_first(board):
    hear(board, alarm(1, kind="bed_exit"), alarm(2, id="b"))
    assert [each.kind for each in board.active("bed")] == ["apnea", "bed_exit"]


def reconnect(board, now):
    board.broker_changed("lost")
    board.broker_changed(None)
    return board.tick(now)


def test_signs_of_life_that_the_receiver_missed_make_no_live_bed_silent(board):
    hear(board, alive(device="live"), alive(device="dead"))
    assert reconnect(board, 21) + board.tick(29.9) == []
    hear(board, alive(device="live"), now=30)
    reconnect(board, 31)
    assert [n.device for n in board.tick(33) if isinstance(n, SilenceNotice)] == ["dead"]


def test_a_sign_of_life_that_is_replayed_without_its_flag_revives_no_bed(board):
    hear(board, alive())
    board.tick(25)
    board.tick(60)
    board.broker_changed("lost")
    hear(board, alive(), state(), now=65)
    board.broker_changed(None)
    assert (board.rows["bed"].condition, board.rows["bed"].rate_bpm) == ("silent", None)


def calls(board, device="bed"):
    return [cause.kind for cause in board.beds[device].attention()]


@pytest.mark.parametrize("noticed_after_s", [1, 14, 30], ids=["closed", "frozen", "noticed late"])
def test_a_long_outage_of_the_broker_makes_only_the_dead_bed_call(board, noticed_after_s):
    hear(board, alive(device="live"), alive(device="dead"))
    board.tick(noticed_after_s)
    board.broker_changed("lost")
    board.tick(100)
    board.broker_changed(None)
    for now in (100.2, 106):
        board.tick(now)
        assert [(calls(board, each), row.condition) for each, row in board.rows.items()] == [
            ([], "waiting")
        ] * 2
    hear(board, alive(device="live"), now=109)
    board.tick(113)
    assert (calls(board, "live"), calls(board, "dead")) == ([], ["silent"])


def test_a_reminder_calls_again_once_and_the_alarm_stays_acknowledged(board):
    hear(board, alive(), alarms(2, alarm(1, "acknowledged")))
    assert calls(board) == []
    reminder = alarms(3, alarm(1, "acknowledged", reminding=True, reminders=1))
    assert sum(map(is_loud, hear(board, reminder, reminder, alarm(1, "acknowledged")))) == 1
    assert (calls(board), board.active("bed")[0].state) == (["apnea"], "acknowledged")
    hear(board, alarms(4, alarm(1, "acknowledged", reminders=1)))
    assert calls(board) == []


def test_a_bed_that_is_unplugged_in_standby_calls_at_its_end_and_not_before(board):
    notices = hear(board, alive("unknown", standby_until=ahead(hours=1)))
    notices += raw(board, "availability", b"offline") + board.tick(3599)
    assert (board.rows["bed"].condition, calls(board), any(map(is_loud, notices))) == ("standby", [], False)
    assert sum(map(is_loud, board.tick(3601))) == 1
    assert (board.rows["bed"].condition, calls(board)) == ("silent", ["silent"])


@pytest.mark.parametrize(
    ("clock_off_s", "quiet_s"), [(0, 3590), (3000, 590), (10**8, None), (-(10**8), None)]
)
def test_a_retained_standby_ends_no_later_for_a_wrong_clock(clock_off_s, quiet_s):
    board = Board(now=0, calendar=lambda: time.time() + clock_off_s)
    hear(board, alarms(1, standby_until=ahead(hours=1)), retained=True)
    raw(board, "availability", b"offline", retained=True)
    if quiet_s:
        board.tick(quiet_s)
        assert calls(board) == []
    board.tick((quiet_s or 0) + 11)
    assert calls(board) == ["silent"]


def test_a_bad_optional_key_costs_no_alarm(board):
    keys = {"since": 0, "priority": 7, "by": [], "reminding": "yes"}
    raw(board, "alarm", {"seq": 1, "id": "a", "kind": "apnea", "state": "raised", **keys})
    assert board.rows["bed"].condition == "high_alarm"
