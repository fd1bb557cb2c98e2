"""The `trace` of an alarm, with a scripted tracker and with the real one."""

from datetime import timedelta

import numpy as np
import pytest

from agent.bedside.monitor.replay import replay
from agent.bedside.monitor.stamps import Span
from agent.common.messages import Alarm, Trace
from tests.agent.bedside.monitor.support import ClockedWard, clock, of_type
from tests.agent.bedside.monitor.test_pipeline import arrest, new_pipeline


def at(mm):
    return {"chest_mm": np.full(5, mm)}


def traces(ward):
    return [trace for _, trace in of_type(ward.sent, Trace)]


def end_of(trace):
    return trace.since + timedelta(seconds=(len(trace.chest_mm) - 1) / trace.rate_hz)


def mm_at(trace, t_s):
    return trace.chest_mm[round((clock(t_s) - trace.since).total_seconds() * trace.rate_hz)]


def test_it_follows_its_alarm_and_a_later_one_goes_on_for_30_s():
    ward = ClockedWard().breathe(100, **at(1.0)).pause(21, **at(2.0)).breathe(40, **at(3.0))
    names = [message.topic.name for _, message in ward.sent]
    assert names[names.index("alarm") :][:3] == ["alarm", "alarms", "trace"]
    alarm, (first, later) = ward.alarms[0].message, traces(ward)
    assert first.id == later.id == alarm.id
    assert (end_of(first), end_of(later)) == (alarm.time, alarm.time + timedelta(seconds=30))
    assert later.chest_mm[: len(first.chest_mm)] == first.chest_mm
    assert [mm_at(later, t_s) for t_s in (40, 99.8, 100.1, 120.8, 121.1, 149.9)] == [1, 1, 2, 2, 3, 3]


def test_it_is_null_where_the_chest_was_not_seen():
    ward = ClockedWard().breathe(10, **at(1.0)).silence(2).breathe(5, **at(np.nan)).breathe(5)
    _, later = traces(ward.pause(21, **at(2.0)).silence(35))  # A fault has none.
    seen = [mm_at(later, t_s) for t_s in (-20, 5, 11, 15, 20, 30, 50)]
    assert seen == [None, 1, None, None, None, 2, None]


@pytest.mark.parametrize("mm", [-9998.123456, 1e300, -1e-7])
def test_it_stays_under_16_kib(mm):
    ward = ClockedWard().breathe(75, **at(mm)).pause(51, **at(mm))
    assert len(traces(ward)[1].to_json()) < 16 * 1024 - 200, "with room for the longest device id"


def test_an_erasure_that_ended_a_moment_ago_takes_the_chests_motion_too():
    ward = ClockedWard().breathe(10, **at(1.0)).pause(21, **at(1.0)).command("reset")
    ward.pipeline.erase(Span(None, clock(25)))
    _, next_alarms = traces(ward.breathe(15, **at(2.0)).pause(21, **at(2.0)))
    assert set(next_alarms.chest_mm) == {None, 2}


def test_a_real_trace_shows_the_breathing_and_where_it_stopped():
    sent = list(replay(new_pipeline(), arrest()))
    trace = of_type(sent, Trace)[-1].message
    assert trace.id == of_type(sent, Alarm)[0].message.id
    breathing, still = ([mm_at(trace, t_s) for t_s in np.arange(a, a + 15, 0.1)] for a in (22, 46))
    assert np.ptp(breathing) > 1 > 5 * np.ptp(still)
