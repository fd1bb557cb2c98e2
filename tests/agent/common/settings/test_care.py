"""`bed_exit_hours` as people type it, and the limits of `remind_s` and `movement_alarm_s`."""

from datetime import time

import pytest

from agent.common.settings.hours import is_within
from tests.agent.common.settings.test_layers import DEVICE, layers_after, local, reasons


def after(key, text):
    return layers_after((f"{DEVICE}/{key}", text.encode()), assignments=["bed_exit_hours=01:00-02:00"])


@pytest.mark.parametrize(
    ("hours", "typed"),
    [
        ("21:00-07:00", "9pm-7am|21.00 - 07.00|21:00\u201307:00|9 P.M. to 7 a.m.|21-7|2100-0700|21h-7h"),
        ("21:00-07:00", "from 9pm until 07:00|21:00:00\u201407:00:00|\uff12\uff11:00-7:00|'21:00-07:00'"),
        ("21:30-06:45", "9:30pm-6.45am|21h30-6h45|2130-645"),
        ("00:00-06:00", "12am-6am|midnight to 6am|24:00-06:00|0-6"),
        ("12:00-15:00", "noon-3pm|12-15"),
        ("09:00-11:00", "09:00-11:00|9am-11am"),
        (None, "always|None|null"),
    ],
)
def test_hours_as_people_type_them(hours, typed):
    for text in typed.split("|"):
        layers = after("bed_exit_hours", text)
        assert (layers.tuning.bed_exit_hours, reasons(layers)) == (hours, {}), text
        assert local(f"bed_exit_hours={text}").bed_exit_hours == hours


@pytest.mark.parametrize(
    ("advice", "typed"),
    [
        ("morning from evening", "9-7|9:00-7:00|9-7am|9pm-7|10:00-6:00|12-6|9.00-07.00"),
        ("different times", "21:00-21:00|9pm-21:00|00:00-24:00"),
        (
            "such as 21:00-07:00",
            "night|21:00|21|25:00-07:00|21:60-07:00|13pm-7am|21.5-7|1-2-3|21:00-|24:30-7",
        ),
    ],
)
def test_hours_that_are_in_doubt_are_refused_and_the_earlier_ones_hold(advice, typed):
    for text in typed.split("|"):
        layers = after("bed_exit_hours", text)
        assert layers.tuning.bed_exit_hours == "01:00-02:00", text
        assert advice in "".join(reasons(layers).values()), text


def test_hours_within_one_day():
    inside = [is_within("13:00-15:00", time(*at)) for at in ((12, 59), (13, 0), (14, 59), (15, 0))]
    assert inside == [False, True, True, False]


@pytest.mark.parametrize(
    ("key", "taken", "refused"),
    [("remind_s", (30, 1800), (0, 29, 1801)), ("movement_alarm_s", (0, 20, 600), (-1, 1, 19.5, 601))],
)
def test_the_limits(key, taken, refused):
    assert [getattr(after(key, str(value)).tuning, key) for value in taken] == list(taken)
    assert all(key in "".join(reasons(after(key, str(value))).values()) for value in refused)
