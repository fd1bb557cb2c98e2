import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

WALK_THE_INDEX = """
import sys
from pathlib import Path
from hw.recordings.hdf5 import open_hdf5

def held_kib():
    return int(Path("/proc/self/status").read_text().split("RssAnon:")[1].split()[0])

ticks = open_hdf5(Path(sys.argv[1]))["ticks"]
ticks[0]
before_kib = held_kib()
for row in range(0, len(ticks), 20):
    ticks[row]
print(held_kib() - before_kib)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_the_index_of_a_long_file_does_not_stay_in_memory(tmp_path):
    """As many chunks as the ticks of 140 hours. A new process, since this one has freed memory to reuse."""
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("ticks", data=np.arange(10_000), chunks=(1,))
    command = [sys.executable, "-c", WALK_THE_INDEX, tmp_path / "a.h5"]
    grown_kib = int(subprocess.check_output(command, cwd=Path(__file__).parents[3]))
    assert grown_kib < 512
