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
next(source.blocks())
late = [name for name in sys.modules.keys() - loaded if name.startswith(("acconeer", "hw", "numpy", "h5py"))]
assert not late, late
"""


def test_a_radar_loads_nothing_later():
    with EmulatedRadar(speed=20) as radar:
        subprocess.run([sys.executable, "-c", SCRIPT, radar.spec], cwd=ROOT, check=True)
