"""The pipeline and its capture, joined as in the daemon's loop, on a clock that follows the frames."""

import json
from datetime import UTC, datetime, timedelta
from functools import cache

from agent.bedside.monitor.pipeline import Pipeline
from agent.bedside.recording.capture import Capture
from agent.cli import main
from agent.common.messages import Alarm, Command
from agent.common.settings import Settings
from hw.simulator import Scene, Simulation, a121_setup

SMALL = a121_setup(frame_rate_hz=10, sweeps=2)
EVENING = datetime(2027, 1, 14, 22, 30, 0, 250_000, tzinfo=UTC)


class Bedside:
    """With `watching=False` the tracker gets no frames, and a test raises the alarms itself."""

    def __init__(self, state_dir, *, start=EVENING, watching=True, clock_is_set=True, **settings):
        self.settings = Settings(**{"alarm_clips_mb": 50, "device_id": "bed-7"} | settings)
        self.folder, self.start, self.raised = state_dir / "clips", start, []
        self.pipeline = Pipeline(
            self.settings.device_id, self.settings, self.time, run_id="run", clock_is_set=lambda: clock_is_set
        )
        self.capture = Capture(state_dir, self.settings, Simulation(Scene()), self.pipeline, self.settings)
        self._watching = watching

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.capture.close(60)

    @property
    def clips(self):
        return sorted(self.folder.glob("*.h5"))

    def time(self, t_s):
        return self.start + timedelta(seconds=t_s)

    def feed(self, frames):
        self.capture.frames(frames)
        if self._watching:
            self._take(self.pipeline.feed(frames))
        else:
            self.pipeline._stamps.t_s = float(frames.t_s[-1])

    def play(self, blocks, at=None):
        """`at` maps a time to what is done once the frames have come that far."""
        due = sorted((at or {}).items())
        for frames in blocks:
            while due and frames.t_s[0] >= due[0][0]:
                due.pop(0)[1]()
            self.feed(frames)
        return self

    def silence(self, t_s):
        self.capture.silence(t_s)
        self._take(self.pipeline.advance(t_s))

    def retune(self, **values):
        tuning = self.settings.model_copy(update=values)
        self.capture.retune(tuning)
        self._take(self.pipeline.retune(tuning))

    def command(self, name, **keys):
        command = Command(command=name, **keys)
        self.capture.command(command)
        self._take(self.pipeline.command(command))

    def alarm(self, t_s, kind="apnea", lasted_s=20):
        """Its id is `at-130` for 130 s."""
        times = {"time": self.time(t_s), "since": self.time(t_s - lasted_s)}
        keys = {"device": "bed-7", "seq": 1, "priority": "high", "state": "raised", "reason": None}
        self.capture.alarm(t_s, Alarm(id=f"at-{t_s}", kind=kind, **times, **keys))

    def _take(self, sent):
        for t_s, message in sent:
            if isinstance(message, Alarm) and message.state == "raised":
                self.raised.append(message)
                self.capture.alarm(t_s, message)


@cache
def breathing(seconds=200, setup=SMALL):
    return list(Simulation(Scene().breathe(seconds), setup).blocks())


def run(capsys, *args):
    capsys.readouterr()
    status = main(list(map(str, args)))
    return status, *capsys.readouterr()


def raised_by_analyze(capsys, path, *args):
    status, out, err = run(capsys, "analyze", path, "--json", *args)
    assert (status, err) == (0, "")
    payloads = (line["payload"] for line in map(json.loads, out.splitlines()) if line["topic"] == "alarm")
    return [Alarm(**payload) for payload in payloads if payload["state"] == "raised"]
