"""Looking at what a source gave."""

import numpy as np

from algorithms.frames import MAX_BLOCK_S, Frames
from hw import open_source


def joined(blocks):
    """One `Frames` of them all, after checking what every source promises."""
    blocks = list(blocks)
    assert all(len(block) and block.t_s[-1] - block.t_s[0] <= MAX_BLOCK_S for block in blocks)
    t_s, iq, saturated = (
        np.concatenate([getattr(block, name) for block in blocks]) for name in ("t_s", "iq", "saturated")
    )
    setup = blocks[0].setup
    assert t_s[0] == 0
    assert (np.diff(t_s) > 0).all()
    assert (np.diff(setup.ranges_m) > 0).all()
    assert (iq.dtype, saturated.dtype) == (np.complex64, bool)
    assert iq.shape == (len(t_s), setup.sweeps, len(setup.ranges_m))
    return Frames(setup, t_s, iq, saturated)


def read(path):
    return joined(open_source(str(path)).blocks())


def motion(frames):
    """[point] How much each point's echo varies, with the shared phase noise left out."""
    sweeps = frames.iq.mean(axis=1)
    static = sweeps.mean(axis=0)
    along = sweeps * np.exp(-1j * np.angle(static))
    return along.real.std(axis=0)


def liveliest(frames):
    """The distance of the point that moves most, and its travel in millimetres."""
    point = motion(frames).argmax()
    phase = np.unwrap(np.angle(frames.iq[:, :, point].mean(axis=1)))
    return frames.setup.ranges_m[point], phase * 1000 * frames.setup.wavelength_m / (4 * np.pi)


def strongest_bpm(signal, rate_hz):
    spectrum = np.abs(np.fft.rfft((signal - signal.mean()) * np.hanning(len(signal)), 2**16))
    bpm = 60 * np.fft.rfftfreq(2**16, 1 / rate_hz)
    return bpm[np.where(bpm > 6, spectrum, 0).argmax()]
