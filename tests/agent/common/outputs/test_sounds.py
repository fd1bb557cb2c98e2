"""What sounds, and when, with no device and no clock."""

import numpy as np
import pytest

from agent.common.messages import Priority
from agent.common.outputs import sounds
from agent.common.outputs.annunciator import MINIMUM_S, STALL_S, TEST_S, Annunciator
from tests.support.outputs import bursts, pulses

HIGH, MEDIUM = Priority


@pytest.mark.parametrize(("priority", "count"), [(HIGH, 10), (MEDIUM, 3)])
def test_the_pitch_the_harmonics_and_the_pattern(priority, count):
    raw = sounds.samples(priority, 100)
    assert bursts(raw * 2) == [count, count]
    for pulse in pulses(raw):
        spectrum = pulse.spectrum()
        assert spectrum.argmax() == 520
        assert sum(spectrum[520 * n] > spectrum[520] / 10 ** (15 / 20) for n in range(2, 8)) >= 4
        assert sounds.pulse_at(priority, pulse.start_s + 0.01)[0]
        assert not sounds.pulse_at(priority, pulse.end_s + 0.01)[0]


@pytest.mark.parametrize("priority", Priority)
def test_the_shortest_sound_is_heard_for_10_s(priority):
    found = pulses((sounds.samples(priority, 50) * 3)[: round(MINIMUM_S * sounds.BYTES_PER_S)])
    assert found[-1].end_s - found[0].start_s > 11


@pytest.mark.parametrize("volume", [20, 80, 100])
def test_volume_is_a_share_of_full_scale(volume):
    peak = max(np.abs(pulse.samples).max() for pulse in pulses(sounds.samples(HIGH, volume)))
    assert peak / 32767 == pytest.approx(volume / 100, abs=0.01)


def heard(told, seconds=30):
    """The first letter of the sound in each second. `told` has a priority, None or "hush" at some seconds."""
    annunciator, wanted, letters = Annunciator(), None, ""
    for now in range(seconds):
        if (news := told.get(now, wanted)) == "hush":
            annunciator.hush()
        else:
            wanted = news
        annunciator.update(wanted, now)
        letters += (annunciator.sound(now) or ".")[0]
    return letters.rstrip(".")


@pytest.mark.parametrize(
    ("told", "letters"),
    [
        ({1: HIGH, 2: None}, "." + "h" * 12),
        ({0: MEDIUM, 20: None}, "m" * 20),
        ({0: HIGH, 2: None, 3: "hush"}, "hhh"),
        ({0: HIGH, 2: "hush", 5: None}, "hhhhh"),
        ({0: MEDIUM, 2: HIGH, 3: MEDIUM, 20: None}, "mm" + "h" * 12 + "m" * 6),
        ({0: HIGH, 1: None, 10: HIGH, 11: None}, "h" * 22),
    ],
)
def test_a_sound_lasts_unless_a_person_answers(told, letters):
    assert heard(told) == letters


def test_a_stalled_loop_sounds_and_one_that_has_not_begun_does_not():
    annunciator = Annunciator()
    assert annunciator.sound(1000) is None
    assert annunciator.update(None, 1000)
    assert not annunciator.update(None, 1001)
    assert annunciator.steady_for_s(1003) == STALL_S - 2
    assert [annunciator.sound(1001 + STALL_S + s) for s in (-0.1, 0)] == [None, HIGH]
    assert annunciator.update(None, 1010)
    assert annunciator.sound(1010) is None


def test_a_test_ends_by_itself():
    annunciator = Annunciator()
    annunciator.test(0)
    assert [annunciator.sound(t_s) for t_s in (0, TEST_S)] == [HIGH, None]


def test_a_late_device_makes_up_its_time_unless_a_person_answers():
    annunciator = Annunciator()
    annunciator.update(HIGH, 0)
    annunciator.update(None, MINIMUM_S)
    assert [annunciator.sound(MINIMUM_S + 1, late_s) for late_s in (0, 2)] == [None, HIGH]
    annunciator.hush()
    assert annunciator.sound(MINIMUM_S + 1, 2) is None
