import numpy as np
import pytest

from hw import BadSourceError, open_source
from tests.hw.recordings.samples import AWR1642_CFG, fmcw_samples, four_lanes, save_ti, two_lanes
from tests.support.frames import liveliest, read, strongest_bpm
from tests.support.outside import outside_file

CHEST_MM = 2 * np.sin(2 * np.pi * np.arange(80) / 80)
RANGES_M = 1.1 + CHEST_MM / 1000
SAMPLES = fmcw_samples(RANGES_M)


def assert_shows_the_chest(path, amplitude=800):
    frames = read(path)
    distance_m, travel_mm = liveliest(frames)
    assert frames.t_s == pytest.approx(np.arange(80) / 20)
    assert distance_m == pytest.approx(1.1, abs=0.023)
    assert travel_mm - travel_mm[0] == pytest.approx(CHEST_MM, abs=0.005)
    assert np.abs(frames.iq).max() == pytest.approx(amplitude, rel=0.05)
    assert not frames.saturated.any()
    return frames


def test_an_awr1642_gives_range_and_travel_in_true_units(tmp_path):
    setup = assert_shows_the_chest(save_ti(tmp_path, two_lanes(SAMPLES))).setup
    assert np.diff(setup.ranges_m) == pytest.approx(0.0457, abs=1e-4)
    assert (setup.model, setup.frame_rate_hz, setup.sweeps) == ("ti", 20, 1)


@pytest.mark.parametrize("angle_deg", [30, -30, 80])
def test_no_direction_is_blind(tmp_path, angle_deg):
    samples = fmcw_samples(RANGES_M, angle_deg=angle_deg)
    assert np.abs(samples.sum(axis=2)).mean() < 100, "a plain sum of the receivers cancels here"
    assert_shows_the_chest(save_ti(tmp_path, two_lanes(samples)))


def test_a_dead_receiver_is_passed_over(tmp_path):
    assert_shows_the_chest(save_ti(tmp_path, two_lanes(SAMPLES * np.array([0, 1, 1, 1])[:, None])))


@pytest.mark.parametrize("angle_deg", [0, 20])
@pytest.mark.parametrize("layout", [two_lanes, four_lanes])
@pytest.mark.parametrize("q_first", [False, True])
@pytest.mark.parametrize("says", ["", "adcbufCfg -1 0 1 1 1\n", "% Platform:xWR14xx\n"])
def test_the_samples_show_their_layout_whatever_the_file_says(tmp_path, layout, q_first, says, angle_deg):
    samples = fmcw_samples(RANGES_M, angle_deg=angle_deg)
    samples = samples.imag + 1j * samples.real if q_first else samples
    assert_shows_the_chest(save_ti(tmp_path, layout(samples), says + AWR1642_CFG))


def test_the_file_decides_the_layout_where_the_samples_are_unclear(tmp_path):
    samples = SAMPLES + fmcw_samples(np.full(80, 7.0), amplitude=1500)
    swapped = two_lanes(samples.imag + 1j * samples.real)
    assert_shows_the_chest(save_ti(tmp_path, swapped, "adcbufCfg -1 0 1 1 1\n" + AWR1642_CFG))
    assert_shows_the_chest(save_ti(tmp_path, four_lanes(samples), "% Platform:xWR14xx\n" + AWR1642_CFG))


def test_two_transmitters_many_loops_and_one_receiver(tmp_path):
    samples = fmcw_samples(RANGES_M, chirps=64, receivers=1)
    samples[:, 1::2] *= -1
    config = AWR1642_CFG.replace("frameCfg 0 0 1 0", "frameCfg 0 1 32 80").replace("Cfg 15", "Cfg 4")
    setup = assert_shows_the_chest(save_ti(tmp_path, two_lanes(samples), config)).setup
    assert (setup.sweeps, setup.sweep_rate_hz) == (16, pytest.approx(1 / (4 * 145e-6)))


def test_real_samples_and_twelve_bits(tmp_path):
    assert_shows_the_chest(
        save_ti(tmp_path, SAMPLES.real, AWR1642_CFG.replace("adcCfg 2 1", "adcCfg 2 0")), 400
    )
    unsigned = np.rint(two_lanes(SAMPLES)) % 4096
    assert_shows_the_chest(save_ti(tmp_path, unsigned, AWR1642_CFG.replace("adcCfg 2 1", "adcCfg 0 1")))


def test_lost_packets_leave_a_gap_and_clipping_is_flagged(tmp_path):
    samples = SAMPLES.copy()
    samples[10, :, :, 100:200] = 0
    samples[20, :, :, 5] = -32768
    frames = read(save_ti(tmp_path, two_lanes(samples)))
    assert frames.t_s == pytest.approx(np.delete(np.arange(80), 10) / 20)
    assert frames.t_s[frames.saturated].tolist() == [1.0]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_the_cfg_may_be_as_windows_saves_it(tmp_path, encoding):
    text = "channelCfg 15 3 0 % all four\r\n" + AWR1642_CFG.replace("channelCfg 15 3 0\n", "")
    config = text.replace(" ", " \t").replace("\n", "\r\n").encode(encoding)
    assert_shows_the_chest(save_ti(tmp_path, two_lanes(SAMPLES), config))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "1 256 6250",
            "1 200 6250",
            r"3,200 bytes \(1 chirps × 4 receivers × 200 .*327,680 bytes are 102 frames",
        ),
        ("0 0 1 0 50", "0 0 1 100 50", "asks for 100 frames, or 409,600 bytes, but its 327,680 bytes are 80"),
        ("0 0 1 0 50", "0 511 255 0 50", "534,773,760 bytes.*cannot capture"),
        ("0 0 1 0 50", "0 0 1 0 500", "2 frames a second"),
        ("1 256 6250", "1 4e9 6250", r"4e\+09 as its sample count"),
        ("0 0 80 1", "0 0 0 1", "0 as its slope"),
        ("0 0 80 1", "0 0 2 1", "range bins of 1.83 m"),
        ("0 77 100", "0 77,5 100", "'77,5' on line 6 of capture.cfg is no number"),
        ("0 77 100", "0 nan 100", "'nan' on line 6"),
        ("0 77 100", "0 100", "line 6 of capture.cfg has 13 numbers and needs 14"),
        ("frameCfg", "%frameCfg", "no frameCfg line"),
        ("chirpCfg 0 0 0", "chirpCfg 0 0 1", "use 0 profiles"),
        ("Mode 1", "Mode 3", "advanced frames"),
        ("sensorStart", "lvdsStreamCfg -1 1 1 0", "headers"),
    ],
)
def test_a_cfg_that_does_not_fit_is_named_with_the_numbers(tmp_path, old, new, message):
    with pytest.raises(BadSourceError, match=message):
        open_source(str(save_ti(tmp_path, two_lanes(SAMPLES), AWR1642_CFG.replace(old, new))))


def test_a_missing_cfg_is_named(tmp_path):
    path = save_ti(tmp_path, two_lanes(SAMPLES))
    path.with_suffix(".cfg").unlink()
    with pytest.raises(BadSourceError, match=r"327,680 bytes.*capture\.cfg is missing"):
        open_source(str(path))


def test_a_real_iwr6843_capture_shows_its_person():
    distance_m, travel_mm = liveliest(read(outside_file("recordings/iwr6843.bin")))
    assert distance_m == pytest.approx(0.7, abs=0.05)
    assert strongest_bpm(travel_mm, 20) == pytest.approx(15, abs=1)
