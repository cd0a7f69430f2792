from collections import Counter
from itertools import count
from random import Random

import pytest

from tests.engine.pairs import text
from vsync_cli.engine.alphabet import ALPHABETS
from vsync_cli.engine.literals import CHUNK, Literals
from vsync_cli.engine.shared_state import SharedState
from vsync_cli.link.model import LinkModel
from vsync_cli.protocol import compression_level
from vsync_cli.protocol.compression_level import Compression

TEXT, NOISE = text(Random(1), 1 << 20), Random(1).randbytes(1 << 20)


def literals_of(block, size):
    shared = SharedState([size], ALPHABETS["bytes"], Counter())
    return Literals(
        shared,
        shared.want_all(),
        lambda start, stop: (2 * block)[start % len(block) :][: stop - start],
    )


def link_of(bandwidth):
    (link := LinkModel()).adopt(bandwidth)
    return link


def compression(block, size, link, frugal=False):
    (chooser := Compression(link, frugal=frugal)).begin(literals_of(block, size))
    return chooser


def test_a_long_delay_alone_does_not_earn_a_level_that_would_starve_a_fast_link():
    (link := LinkModel()).note_exchange(0.15, 4)
    assert compression(TEXT, 50_000_000, link).effort.level <= 12


def test_a_slower_link_earns_a_higher_level():
    links = map(link_of, (150e6, 5e6, 1e6, 1e5))
    levels = [compression(TEXT, 50_000_000, link).effort.level for link in links]
    assert levels == sorted(set(levels))


def test_noise_is_not_worked_on():
    assert compression(NOISE, 50_000_000, link_of(1e5)).effort.level == 1


def test_a_count_of_rounds_compresses_hard_for_a_bounded_time():
    choosers = (compression(TEXT, size, link_of(150e6), frugal=True) for size in (1 << 20, 1 << 36))
    assert [chooser.effort.level for chooser in choosers] == [19, 3]


@pytest.mark.parametrize(
    ("before", "after", "change"),
    [(2e6, 100e6, int.__lt__), (100e6, 1e6, int.__gt__), (4e6, 3e6, int.__eq__)],
)
def test_the_level_follows_the_link_where_that_pays(before, after, change, monkeypatch):
    monkeypatch.setattr(compression_level, "monotonic", count().__next__)
    chooser = compression(TEXT, 500_000_000, link := link_of(before))
    level = chooser.effort.level
    link.adopt(after)
    chooser.note_sent(100_000, 30_000, 499_900_000)
    assert change(chooser.effort.level, level)


@pytest.mark.parametrize(("bandwidth", "longest"), [(1e5, 1 << 16), (100e6, CHUNK)])
def test_messages_begin_short_and_stay_so_on_a_slow_link(bandwidth, longest):
    noise = Random(2).randbytes(10 << 20)
    chooser, literals = (
        Compression(link_of(bandwidth), frugal=False),
        literals_of(noise, len(noise)),
    )
    chooser.begin(literals)
    sizes = []
    list(chooser.send(literals, lambda _: None, lambda _, size: sizes.append(size)))
    assert sizes[0] < 33_000 and max(sizes) <= longest + 100
