"""Waking people from `serve`: calls to phones, its own speaker and pins, and the heartbeat.

`alerts` reads from the overview what is wrong now, `escalation` says who is owed which message, `wording`
writes it and `services` sends it. `dispatcher` joins them, and `alerting` is the loop.
"""
