"""What the emulated radar sees: the simulator's frames, looked up by time."""

import numpy as np

from hw.simulator import Simulation, named_scene


class View:
    def __init__(self, scene, start_s=0.0):
        self._scene = named_scene(scene) if isinstance(scene, str) else scene
        self._start_s = start_s
        self._setup = None

    def frame(self, setup, scene_s):
        """The frame at this time, which only goes forward, and if it clipped. None if the scene has none."""
        if setup != self._setup:
            self._setup, self._pieces, self._piece = setup, Simulation(self._scene, setup).pieces(), ()
        half_s = 0.5 / setup.frame_rate_hz
        from_s = scene_s - self._start_s - half_s
        while not len(self._piece) or self._piece.t_s[-1] < from_s:
            self._piece = next(self._pieces, ())
            if self._piece == ():
                return None
        index = np.searchsorted(self._piece.t_s, from_s)
        if self._piece.t_s[index] > from_s + 2 * half_s:
            return None
        return self._piece.iq[index], bool(self._piece.saturated[index])
