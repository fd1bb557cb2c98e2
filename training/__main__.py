"""Make the detector's weights: python -m training [--nights N] [--updates N] [--out FILE] [--clips DIR]"""

from __future__ import annotations

import argparse
import time
from multiprocessing import get_context
from pathlib import Path

from algorithms.tracker.detector import weights
from training.examples import of_episode, of_night

NIGHTS, UPDATES, SEED = 1900, 18000, 0
EPISODES_A_NIGHT = 4


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description="Make the detector's weights.")
    parser.add_argument("--nights", type=int, default=NIGHTS, help="each lasts about six minutes")
    parser.add_argument("--updates", type=int, default=UPDATES, help="0 keeps the weights that --out holds")
    parser.add_argument("--out", type=Path, default=weights.SHIPPED)
    parser.add_argument("--clips", type=Path, help="marked clips to score the weights on; none is trained on")
    options = parser.parse_args(argv)
    if options.nights < 1 or options.updates < 0:
        parser.error("--nights must be 1 or more, and --updates 0 or more")
    if not options.out.parent.is_dir() or (options.clips and not options.clips.exists()):
        parser.error("the folder of --out, and that of --clips, must exist")
    if options.updates:
        train(options.nights, options.updates, options.out)
    if options.clips:
        score(options.out, options.clips)


def train(nights: int, updates: int, out: Path) -> None:
    from training.fitting import fit  # The processes that simulate have no use for JAX.

    began_s = time.monotonic()

    def say(text: str) -> None:
        print(f"{(time.monotonic() - began_s) / 60:5.1f} min  {text}", flush=True)

    with get_context("spawn").Pool() as pool:
        examples = list(pool.imap(of_night, range(nights), chunksize=4))
        examples += pool.imap(of_episode, range(EPISODES_A_NIGHT * nights), chunksize=16)
    hours = sum(len(each.starts) for each in examples) / 7200
    say(f"Simulated {len(examples)} nights and episodes, {hours:.1f} hours")
    arrays = fit(examples, updates, SEED, lambda done, losses: say(f"Update {done}: loss {losses.sum():.3f}"))
    weights.save(out, arrays)
    say(f"Wrote {out}")


def score(path: Path, clips: Path) -> None:
    from agent.tools.clips.scoring import score_clips, totals

    with weights.using(path):
        scores = list(score_clips([clips], cold=True))
    print(*(each.line() for each in scores), totals(scores), sep="\n")


if __name__ == "__main__":
    main()
