"""The paper's experiments: seeded pairs of bit strings, its figures, and one trial of a planner."""

from collections.abc import Callable, Iterator
from functools import partial
from math import comb, log2
from random import Random
from typing import NamedTuple

from bitarray import bitarray
from bitarray.util import count_xor

from vsync_cli.engine.alphabet import ALPHABETS
from vsync_cli.engine.in_memory_run import run_in_memory
from vsync_cli.engine.interface import InMemory, Pair, Rounds
from vsync_cli.engine.pieces import Planner
from vsync_cli.engine.planners.paper_algorithms import (
    Cleanup,
    Interactive,
    SingleBurst,
    SingleRound,
)
from vsync_cli.engine.planners.tuned import LONG_CHECK, Tuned

MILLION = 10**6


class Edits(NamedTuple):
    """What turns the sender's string into the receiver's, at uniformly random places."""

    size: int = MILLION
    indels: int = 0  # half of each kind, or where there are bursts, each by the toss of a coin
    substitutions: int = 0
    bursts: int = 0  # of 80 to 200 bits, in or out
    deleted: int = 0  # the length of one burst


class Trial(NamedTuple):
    forward: float  # bits from the sender
    back: float
    rounds: float
    wrong: float  # 1 if the output differs
    distance: float  # the share of its bits that do
    cleanup: float = 0  # further bits that made it exact

    @property
    def bits(self) -> float:
        return self.forward + self.back


class Row(NamedTuple):
    table: str
    setting: str
    edits: Edits
    planner: Callable[[], Planner]  # with the paper's settings
    paper: float  # its figure, in bits
    goal: float | None = None  # for the tuned planner, in bits
    rounds: Rounds = "max"  # that the tuned planner may take
    bound: float | None = None  # the theorem's
    failures: float | None = None  # the paper's share of wrong outputs
    distance: float | None = None  # the paper's share of wrong bits

    def measure(self, trial: Trial) -> float:
        """What the paper's figure counts: in table IV, the sender's bits alone."""
        return trial.forward if self.edits.deleted else trial.bits

    @property
    def lower_bound(self) -> float | None:
        size, indels, substitutions, bursts, deleted = self.edits
        if deleted:
            return deleted + log2(size)
        return None if substitutions or bursts else log2(comb(size, indels))


def pair(edits: Edits, seed: int) -> tuple[bitarray, bitarray]:
    """The new string and the old."""
    rng = Random(seed)

    def noise(count: int) -> bitarray:
        bits = bitarray()
        bits.frombytes(rng.randbytes(-(-count // 8)))
        return bits[:count]

    new = noise(edits.size)
    runs = [rng.randint(80, 200) * rng.choice((1, -1)) for _ in range(edits.bursts)]
    runs += [-edits.deleted] * bool(edits.deleted)
    runs += [rng.choice((1, -1)) if edits.bursts else (-1) ** at for at in range(edits.indels)]
    runs += [0] * edits.substitutions
    rng.shuffle(runs)
    places = sorted(rng.sample(range(edits.size - edits.deleted), len(runs)))
    old, done = bitarray(), 0
    for place, run in zip(places, runs, strict=True):
        place = max(place, done)
        old += new[done:place] + (noise(max(run, 0)) if run else ~new[place : place + 1])
        done = place + (max(-run, 0) if run else 1)
    return new, old + new[done:]


def _converse(new: bitarray, old: bitarray, planner: Planner, seed: int) -> tuple[Trial, bitarray]:
    contents = InMemory(new.tobytes()), InMemory(old.tobytes())
    outcome = run_in_memory(
        *contents, [Pair(len(new), 0, len(old))], planner, ALPHABETS["bits"], seed
    )
    result = bitarray()
    result.frombytes(outcome.result)
    del result[len(new) :]
    back, wrong = outcome.bits["instruction"], count_xor(result, new)
    forward = outcome.bits.total() - back
    return Trial(forward, back, outcome.rounds, wrong > 0, wrong / len(new)), result


def as_in_paper(row: Row, seed: int) -> Trial:
    """One conversation. After the estimator, the cleanup follows and must leave nothing wrong."""
    new, old = pair(row.edits, seed)
    planner = row.planner()
    trial, result = _converse(new, old, planner, seed)
    if isinstance(planner, Interactive) and planner.estimator:
        cleanup, _ = _converse(new, result, Cleanup(), seed + MILLION)
        return trial._replace(cleanup=cleanup.bits, wrong=cleanup.wrong)
    return trial


def tuned(edits: Edits, rounds: Rounds, seed: int) -> Trial:
    """As vsync goes about it: a result that fails the final digest is repaired, and that counts."""
    new, old = pair(edits, seed)
    trial, result = _converse(new, old, Tuned(rounds), seed)
    if not trial.wrong:
        return trial
    repair, _ = _converse(new, result, Tuned(rounds, check_bits=LONG_CHECK), seed + MILLION)
    return repair._replace(
        forward=trial.forward + repair.forward,
        back=trial.back + repair.back,
        rounds=trial.rounds + repair.rounds,
    )


def rows() -> Iterator[Row]:
    """The paper gives most figures in per cent of n; here they are turned into bits."""
    for bits, edits, percent, failures in (
        (20, 100, 0.987, 0), (20, 500, 4.748, 0), (20, 1000, 9.298, 0),
        (10, 100, 0.630, 0.047), (10, 500, 2.992, 0.19), (10, 1000, 5.842, 0.344),
    ):  # fmt: skip
        c, paper = bits / log2(MILLION), percent * MILLION / 100
        bound = ((4 * c + 2) * edits - (3 * c + 1)) * log2(MILLION) + 10 * (edits - 1) + 1
        setting, planner = f"{edits} indels, {bits}-bit hashes", partial(Interactive, bits, bits)
        goal = 0.7 * paper if bits == 20 else None
        yield Row("I", setting, Edits(indels=edits), planner, paper, goal, "max", bound, failures)

    for bits, percents, rates in (
        (10, (12.199, 3.2279), (0.025, 0.003)), (15, (13.224, 4.2189), (0.002, 0)),
        (20, (14.247, 5.2172), (0, 0)), (25, (15.292, 6.2177), (0, 0)),
        (30, (16.337, 7.2178), (0, 0)),
    ):  # fmt: skip
        for power, percent, failures in zip((6, 7), percents, rates, strict=True):
            setting, paper = f"n = 10^{power}, {bits}-bit hashes", percent * 10**power / 100
            goal, single = paper if bits == 20 else None, partial(SingleRound, bits, bits)
            yield Row("II", setting, Edits(10**power, 500), single, paper, goal, 1, None, failures)

    for edits, percents, bounds in (
        (20, (5.116, 5.0969), (5.197, 5.1049)), (50, (5.222, 5.0980), (5.422, 5.1180)),
        (100, (5.559, 5.1012), (5.997, 5.1417)), (300, (8.853, 5.1409), (10.797, 5.2617)),
        (500, (14.247, 5.2172), (19.597, 5.4217)),
    ):  # fmt: skip
        for power, percent, bound in zip((6, 7), percents, bounds, strict=True):
            setting, scale = f"n = 10^{power}, {edits} indels", 10**power / 100
            single, paper = partial(SingleRound, 20, 20), percent * scale
            yield Row(
                "III", setting, Edits(10**power, edits), single, paper, paper, 1, bound * scale
            )

    for width, paper in (10**2, 290), (10**3, 2680), (10**4, 26_110), (10**5, 257_000):
        bound, goal = 2 * log2(1 + MILLION / width) + 3 * (width - 2), 1.05 * width + 100
        yield Row(
            "IV", f"{width:,} bits", Edits(deleted=width), SingleBurst, paper, goal, "max", bound
        )

    for bursts, edits, paper in (
        (3, 10, 2381.7), (3, 15, 2779.4), (4, 10, 2920.5), (4, 15, 3303.0),
        (5, 10, 3448.0), (5, 15, 3836.9), (5, 50, 6646.0),
    ):  # fmt: skip
        setting = f"{bursts} bursts, {edits} indels"
        planner = partial(Interactive, 20, 20, bursts=True, kappa=32)  # a window that holds a burst
        yield Row("V", setting, Edits(indels=edits, bursts=bursts), planner, paper, 0.8 * paper)

    for bits, estimator, percent, distance in (
        (10, False, 3.508, 6.17e-4), (20, False, 4.968, 0), (40, False, 7.943, 0),
        (10, True, 0.237, 2.35e-2), (20, True, 0.488, 2.2e-3), (40, True, 0.845, 3.47e-4),
    ):  # fmt: skip
        setting = f"{bits}-bit {'estimator' if estimator else 'hashes'}"
        planner = partial(Interactive, 10, bits, estimator=estimator)
        mixed, paper = Edits(indels=20, substitutions=100), percent * MILLION / 100
        yield Row("VI", setting, mixed, planner, paper, MILLION / 100, distance=distance)
