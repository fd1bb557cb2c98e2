"""What a bed sends, made with the real message models."""

from datetime import UTC, datetime, timedelta

from agent.common.messages import KINDS, Alarm, Alarms, Alive, State


def stamp(device):
    return {"device": device, "time": datetime.now(UTC)}


def alarm(seq, state="raised", *, id="a", kind="apnea", device="bed", **others):
    reason = KINDS[kind][1][0] if state == "cleared" else None
    keys = {"id": id, "kind": kind, "priority": KINDS[kind][0], "state": state, "reason": reason}
    return Alarm(**stamp(device), seq=seq, since=datetime.now(UTC), **keys, **others)


def alarms(seq, *active, device="bed", **others):
    return Alarms(**stamp(device), seq=seq, active=list(active), **others)


def alive(status="breathing", kinds=(), *, device="bed", **others):
    return Alive(**stamp(device), status=status, alarms=list(kinds), **others)


def ahead(**length):
    return datetime.now(UTC) + timedelta(**length)


def state(rate_bpm=14.2, kinds=(), *, device="bed"):
    keys = {"status": "breathing", "present": True, "confidence": 0.9, "distance_m": 0.8, "pause_s": 0}
    return State(**stamp(device), rate_bpm=rate_bpm, alarms=list(kinds), **keys)
