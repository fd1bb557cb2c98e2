import subprocess
import sys

from tests.support.daemon import ROOT
from tests.support.emulator import EmulatedRadar

SCRIPT = """
import sys
from hw import open_source
from hw.live.loading import load_readers

source = open_source(sys.argv[1])
load_readers()
loaded = set(sys.modules)
assert "h5py" not in loaded
next(source.blocks())
late = [name for name in sys.modules.keys() - loaded if name.startswith(("acconeer", "hw", "numpy", "h5py"))]
assert not late, late

from acconeer.exptool import a121
client = a121.Client.open(mock=True)
client.attach_recorder(a121.H5Recorder(sys.argv[2]))
client.setup_session(a121.SensorConfig())
client.start_session()
client.get_next()
client.stop_session()
client.detach_recorder().close()
assert a121.load_record(sys.argv[2]).num_frames == 1
"""


def test_a_radar_loads_nothing_later_and_the_vendor_still_gets_h5py_when_it_records(tmp_path):
    with EmulatedRadar(speed=20) as radar:
        subprocess.run([sys.executable, "-c", SCRIPT, radar.spec, tmp_path / "a.h5"], cwd=ROOT, check=True)
