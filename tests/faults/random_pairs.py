"""Whole runs on seeded random pairs, in every mode, with checks that are often fooled.

Each must end with the file identical. The count of repairs shows that they were exercised.
"""

import argparse
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from random import Random
from unittest import mock

from tests.engine.pairs import aligned_pair, random_pair
from vsync_cli.engine.one_round.aligned_tiles import SyndromeTaker
from vsync_cli.engine.planners import opening
from vsync_cli.link.duplex import pair
from vsync_cli.options import Options
from vsync_cli.protocol.conversations import Conversations
from vsync_cli.report import Observer
from vsync_cli.session import far_end, near_end
from vsync_cli.session.connection import Connection


def sync_one(seed, scratch):
    """Sync one seeded pair, and check it. Return what kind of run it was."""
    rng = Random(seed)
    new, old = rng.choice([random_pair, random_pair, aligned_pair])(rng, 30_000)
    spared = rng.choice([0, opening.SPARED_LEVELS])  # so that small files get instalments too
    options = Options(
        rounds=rng.choice([1, 2, 3, 4, 8, "max", "max", "auto"]),
        alphabet=rng.choice(["bytes", "bytes", "bits"]),
        algorithm=rng.choice(["tuned", "tuned", "tuned", "paper"]),
        check_bits=rng.choice([1, 2, 3, 4, 6, 14]),
        ignore_times=True,
    )
    (scratch / "new").write_bytes(new)
    (scratch / "old").write_bytes(old)
    links, run = pair(), rng.choice([near_end.push, near_end.pull])
    with (
        mock.patch.object(
            Conversations, "receive", autospec=True, side_effect=Conversations.receive
        ) as receive,
        mock.patch.object(
            SyndromeTaker, "take_first", autospec=True, side_effect=SyndromeTaker.take_first
        ) as take_first,
        mock.patch.object(opening, "SPARED_LEVELS", spared),
        mock.patch("os.urandom", rng.randbytes),
        ThreadPoolExecutor() as pool,
        links[1],
    ):
        served = pool.submit(far_end.serve, links[1])
        with links[0]:
            report = run(
                Connection(links[0]),
                [bytes(scratch / "new")],
                bytes(scratch / "old"),
                options,
                Observer(),
            )
        assert served.result() == report.exit_code == 0, seed
    assert (scratch / "old").read_bytes() == new, seed
    ladder = " with a ladder" * bool(report.bits.get("gauge"))
    ladder += " and aligned tiles" * take_first.called
    if any(call.kwargs.get("repair") for call in receive.call_args_list):
        return f"repaired after the digest{ladder}"
    return "audited" if report.bits.get("audit") else f"right at once{ladder}"


def sync_many(seeds, sync_one=sync_one):
    with tempfile.TemporaryDirectory(prefix="vsync-pairs-") as scratch:
        return Counter(sync_one(seed, Path(scratch)) for seed in seeds)


def main(name="scripts/random-pairs", description=__doc__, sync_many=sync_many):
    parser = argparse.ArgumentParser(name, description=description)
    parser.add_argument("--pairs", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0, help="of the first pair")
    given = parser.parse_args()
    kinds = sync_many(range(given.seed, given.seed + given.pairs))
    print(f"{given.pairs} pairs, all identical:", ", ".join(f"{n} {k}" for k, n in kinds.items()))


if __name__ == "__main__":
    main()
