import threading

import pytest

from agent.bedside.daemon.libraries import BackgroundLibraries
from agent.bedside.monitor import method_rate
from agent.common.settings.tuning import Tuning
from algorithms import Observation, Status
from hw.simulator import Scene, Simulation

METHOD = Tuning(method="a111-sleep")


def last_rate(rate, blocks):
    for frames in blocks:
        [seen] = rate.apply(frames, [Observation(float(frames.t_s[-1]), Status.BREATHING, rate_bpm=33)])
    return seen.rate_bpm


def test_a_method_chosen_later_loads_off_the_loop_and_gives_no_rate_until_then(monkeypatch):
    blocks, release, loaders = list(Simulation(Scene().breathe(50)).blocks()), threading.Event(), []
    monkeypatch.setattr(
        method_rate, "load_libraries", lambda: (loaders.append(threading.current_thread()), release.wait(30))
    )
    rate = method_rate.MethodRate(Tuning(), BackgroundLibraries())
    rate.retune(METHOD)
    assert last_rate(rate, blocks[:50]) is None
    assert rate.problem is None
    release.set()
    loaders[0].join()
    assert last_rate(rate, blocks[50:]) == pytest.approx(14, abs=2)


def test_a_method_set_from_the_start_is_loaded_before_the_first_frame(monkeypatch):
    loaders = []
    monkeypatch.setattr(method_rate, "load_libraries", lambda: loaders.append(threading.current_thread()))
    method_rate.MethodRate(Tuning(), BackgroundLibraries())
    method_rate.MethodRate(METHOD, BackgroundLibraries())
    assert loaders == [threading.current_thread()]
