"""Files of raw frames: Acconeer's `.h5` and `.npz`, and TI's DCA1000 captures."""

from hw.recordings.reading import open_recording

__all__ = ["open_recording"]
