import pytest

from agent.common.attention import SILENT, ActiveAlarm, attention, highest

APNEA, RATE = ActiveAlarm("apnea", "high"), ActiveAlarm("rate_low", "medium")
KNOWN = {"acknowledged": True}
DUE = {"acknowledged": True, "reminder_due": True}


@pytest.mark.parametrize(
    ("alarms", "bed", "kinds", "priority"),
    [
        ([], {}, [], None),
        ([RATE], {}, ["rate_low"], "medium"),
        ([RATE, APNEA], {}, ["apnea", "rate_low"], "high"),
        ([APNEA._replace(**KNOWN), RATE], {}, ["rate_low"], "medium"),
        ([APNEA._replace(**DUE), RATE._replace(**DUE)], {}, ["apnea"], "high"),
        ([ActiveAlarm("new", None), ActiveAlarm("newer", "dire")], {}, ["new", "newer"], "high"),
        ([RATE, APNEA], {"silent": True}, ["apnea", SILENT, "rate_low"], "high"),
        ([APNEA], {"silent": True, "silence_acknowledged": True}, [], None),
        ([APNEA], {"silence_acknowledged": True}, ["apnea"], "high"),
        ([], {"silent": True, "standby": True}, [], None),
        ([APNEA], {"standby": True}, ["apnea"], "high"),
    ],
)
def test_what_calls(alarms, bed, kinds, priority):
    causes = attention(alarms, **bed)
    assert ([cause.kind for cause in causes], highest(causes)) == (kinds, priority)
