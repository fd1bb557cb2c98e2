"""One bed's flood, between the network thread and the event loop."""

import asyncio
from functools import partial

from agent.common.mqtt import Received
from agent.ward.web import inbox as inbox_module
from agent.ward.web.inbox import BATCH, Inbox


def pass_through(devices, *, store_after_s=0.0):
    """The messages' places, as they were handled and acknowledged, and the most that waited for the disk."""
    handled, acknowledged, unstored = [], [], []

    def handle(message, on_stored):
        handled.append(int(message.payload))
        unstored.append(len(handled) - len(acknowledged))
        asyncio.get_running_loop().call_later(store_after_s, on_stored)

    def send(inbox):
        for place, device in enumerate(devices):
            acknowledge = partial(acknowledged.append, place)
            inbox.put(Received(f"breathwatch/{device}/alarm", b"%d" % place, False, acknowledge))

    async def run():
        inbox = Inbox(handle)
        if len(devices) * 1000 < inbox_module.MAX_BYTES:
            send(inbox)
        else:
            asyncio.get_running_loop().run_in_executor(None, send, inbox)
        task = asyncio.create_task(inbox.run())
        async with asyncio.timeout(60):
            while len(acknowledged) < len(devices):
                await asyncio.sleep(0.01)
        task.cancel()

    asyncio.run(run())
    return handled, acknowledged, max(unstored)


def test_another_bed_overtakes_a_flood_of_which_nothing_is_lost_or_acknowledged_out_of_order():
    handled, acknowledged, _ = pass_through(["flood"] * 2000 + ["other"])
    assert handled.index(2000) == BATCH
    assert [place for place in handled if place < 2000] == list(range(2000))
    assert acknowledged == list(range(2001))


def test_a_whole_wards_backlog_keeps_its_order_and_waits_for_the_disk():
    handled, _, unstored = pass_through([f"bed-{n % 100}" for n in range(3000)], store_after_s=0.05)
    assert handled == list(range(3000))
    assert unstored <= inbox_module.MAX_UNSTORED + BATCH


def test_a_flood_beyond_its_memory_holds_up_the_network_thread_and_still_passes(monkeypatch):
    monkeypatch.setattr(inbox_module, "MAX_BYTES", 20 * inbox_module.OVERHEAD_BYTES)
    _, acknowledged, unstored = pass_through(["flood"] * 500)
    assert acknowledged == list(range(500))
    assert unstored <= 20
