"""An emulated Acconeer radar that the real client can't tell from one, with the simulator's sleeper in view.

    with EmulatedRadar("apnea", speed=10) as radar:      # a scene or its name; model="a111", transport="pty"
        radar.inject("unplugged", at_s=30, for_s=4)      # scene time; by default now, and until `mend()`
        run_daemon("--source", radar.spec)
        wait_until(lambda: radar.scene_s > 60, "a minute of frames")
        radar.show(another_scene)                        # from its beginning, without a gap

The scene begins with the first session and goes on across connections; if it ends, the radar falls silent.
It runs `speed` times faster than real time while frames flow, and slower if the client can't keep up.
While none flow it runs in real time, as the daemon's own clock does then.

Faults that last: `unplugged`, `silent`, `garbage`, `chatter` (log lines in place of frames), `frozen`,
`saturated`, `lost_frames`, `backlog` (the frames come all at once afterwards) and `always_stale`.
Faults that happen once: `cut` (half a frame, then the link closes and is back at once), `torn` (a frame
loses three bytes), `tick_backwards`, `tick_wrap` (inject it before the first frame) and `calibration_needed`
(flagged until a new session).

`radar.server` has what the client asked for, and can be made to refuse; see `servers.py`.
As a process, which prints its source and runs until it is ended: `python -m tests.support.emulator --help`.
"""

from tests.support.emulator.radar import FAULTS, EmulatedRadar

__all__ = ["FAULTS", "EmulatedRadar"]
