"""The changes that begin, end and erase one person's stay in a bed."""

from __future__ import annotations

from agent.ward.web.store.writes import BED, LATEST_STAY, SAME_COMMAND_S, Clocks, Write, fact

KEPT_ACTIONS = "('admit', 'discharge', 'erase')"
"""They tell nothing of the person, and outlast the stay."""
_TIMES = {
    "alarms": "coalesce(raised, since, acknowledged, cleared)",
    "traces": "since + 60",
    "occurrences": "since",
    "nights": "since + min((until - since) / 2, 60)",
}


def begin(
    device: str,
    key: str,
    clocks: Clocks,
    *,
    name: str | None = None,
    vacant: bool = False,
    cut_s: float | None = None,
) -> list[Write]:
    """End the bed's stay and begin the next. `cut_s`, by the bed's clock, is for one that is told late.

    That is no news if a stay has begun at that time or since.
    """
    values = clocks.values(device, clocks.bed_now_s if cut_s is None else min(cut_s, clocks.bed_now_s))
    values |= {"id": key, "name": name, "vacant": vacant, "is_late": cut_s is not None}
    this = f"(SELECT stay FROM stays WHERE bed = {BED} AND id = :id)"
    cut = f"(SELECT cut FROM stays WHERE bed = {BED} AND id = :id)"
    since_cut = f"bed = {BED} AND stay = {this} - 1 AND {{0}} >= {cut} AND {{0}} <= :bed_now"
    return [
        Write(
            f"""INSERT OR IGNORE INTO stays (bed, stay, id, name, began, cut, vacant)
            SELECT {BED}, {LATEST_STAY} + 1, :id, :name, :now - (:bed_now - :at), :at, :vacant
            WHERE NOT (:is_late AND EXISTS (SELECT 1 FROM stays WHERE bed = {BED} AND stay = {LATEST_STAY}
                AND cut BETWEEN :at - {SAME_COMMAND_S} AND :bed_now))""",
            values,
        ),
        *(
            Write(f"UPDATE {table} SET stay = {this} WHERE {since_cut.format(time)}", values)
            for table, time in _TIMES.items()
        ),
        Write(
            f"""UPDATE minutes SET stay = {this}
            WHERE bed = {BED} AND minute BETWEEN {cut} / 60 AND :bed_now / 60 AND stay = {this} - 1""",
            values,
        ),
    ]


def rename(device: str, stay: int, name: str | None) -> Write:
    return Write(
        f"UPDATE stays SET name = :name WHERE bed = {BED} AND stay = :stay AND erased IS NULL",
        {"device": device, "stay": stay, "name": name},
    )


def erase(device: str, stay: int, now_s: float, user: str | None) -> list[Write]:
    """Of a stay that has ended. The file is then rewritten, so that none of its bytes is left."""
    values = {"device": device, "stay": stay, "now": now_s, "user": user}
    theirs = f"bed = {BED} AND stay = :stay"
    return [
        *(Write(f"DELETE FROM {table} WHERE {theirs}", values) for table in (*_TIMES, "minutes", "calls")),
        Write(f"DELETE FROM actions WHERE {theirs} AND action NOT IN {KEPT_ACTIONS}", values),
        Write(
            f"""UPDATE stays SET name = NULL, erased = :now, erased_by = :user
            WHERE {theirs} AND erased IS NULL""",
            values,
        ),
        fact("must_rewrite", 1),
    ]
