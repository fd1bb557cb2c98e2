from agent.bedside.storage import Outbox, StoredMessage


def messages(topics):
    return [StoredMessage(seq, {"a": "alarm", "e": "event"}[t], "{}") for seq, t in enumerate(topics)]


def seqs(outbox, *topics):
    return [message.seq for message in outbox.in_order(*topics)]


def test_messages_go_in_the_order_of_seq_across_topics():
    outbox = Outbox(reversed(messages("aeeae")))
    assert seqs(outbox) == [0, 1, 2, 3, 4]
    assert seqs(outbox, ["alarm"]) == [0, 3]


def test_a_full_outbox_drops_events_before_alarms_and_old_before_new(monkeypatch):
    monkeypatch.setattr("agent.bedside.storage.outbox.CAPACITY", 4)
    outbox = Outbox(messages("aeaee"))
    assert (seqs(outbox), outbox.dropped) == ([0, 2, 3, 4], 1)
    outbox = Outbox(messages("aeaeeaaae"))
    assert (seqs(outbox), outbox.dropped) == ([2, 5, 6, 7], 5)


def test_the_acknowledgement_of_a_dropped_message_is_harmless(monkeypatch):
    monkeypatch.setattr("agent.bedside.storage.outbox.CAPACITY", 1)
    first, second = messages("ee")
    outbox = Outbox([first, second])
    outbox.remove(first)
    assert seqs(outbox) == [1]
