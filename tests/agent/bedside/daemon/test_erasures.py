"""An `erase` gets no receipt while something of it may be left, and its repeats do no harm."""

from types import SimpleNamespace

import pytest

from agent.bedside.daemon.erasures import Erasures
from agent.common.messages import Command

FIRST, SECOND = (Command(command="erase", ref=ref) for ref in "ab")


@pytest.fixture
def bed():
    def begin(command):
        bed.begun.append(command)
        bed.capture.is_erasing = True

    def finish(*, failed=False):
        bed.capture.is_erasing, bed.capture.erasure_failed = False, failed
        return list(bed.erasures.finished())

    store, capture = SimpleNamespace(revision=4, written_revision=4), SimpleNamespace(is_erasing=False)
    bed = SimpleNamespace(store=store, capture=capture, begun=[], finish=finish)
    bed.erasures = Erasures(store, capture, begin)
    return bed


def test_it_waits_for_both_the_clips_and_the_state_file(bed):
    for _ in range(2):
        bed.erasures.add(FIRST)
        assert list(bed.erasures.finished()) == []
    assert bed.finish() == []
    bed.erasures.add(FIRST)
    bed.store.written_revision = 5
    assert (bed.finish(), bed.begun) == ([FIRST], [FIRST])


def test_one_that_failed_is_not_hidden_by_the_next_and_is_done_again_when_it_is_repeated(bed):
    bed.erasures.add(FIRST)
    bed.erasures.add(SECOND)
    bed.store.written_revision = 5
    assert [bed.finish(), bed.finish(failed=True), bed.finish()] == [[], [], [SECOND]]
    bed.erasures.add(FIRST)
    assert [bed.finish(), bed.finish()] == [[], [FIRST]]
