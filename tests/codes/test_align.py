from array import array
from random import Random

import pytest

from tests.codes.twins import tape_of
from vsync_cli.codes import anchor
from vsync_cli.codes.align import FITS, GUESSED, LOST, SURE, Clues, sweep

NEW = Random(2).randbytes(1000)


def clues(new, step=100, check_bits=20, anchor_bits=20, lead=False):
    tape, form = tape_of(new), anchor.form(5, 8, anchor_bits or 1, 8)
    checks = array("Q", tape.checks(0, len(new), step) if check_bits else b"")
    first = 0 if lead else min(step, len(new))
    anchors = array("Q", tape.anchors(form, first, len(new), step) if anchor_bits else b"")
    return Clues(0, len(new), step, check_bits, checks, 0, anchors, form)


def swept(old, left, right, radius=50, found=None, **how):
    return sweep(tape_of(old), clues(NEW, **how), (left, SURE, right, SURE), radius, found)


def test_a_run_of_fitting_parts_ends_at_the_first_edit():
    old = b"shifted" + NEW[:555] + b"?" + NEW[556:]
    assert swept(old, 7, 7, anchor_bits=0).marks == [(0, 7, FITS), (5, 7, SURE), (6, 7, FITS)]


def test_an_anchor_gives_the_offset_after_an_edit():
    result = swept(NEW[:250] + b"12345" + NEW[250:750] + NEW[753:], 0, 2)
    assert result.marks == [(0, 0, FITS), (2, 0, SURE), (3, 5, FITS), (7, 5, SURE), (8, 2, FITS)]
    assert (result.lost, result.misses, result.drift) == ([], 2, 5)


def test_an_anchor_that_was_edited_where_it_lies_is_not_lost():
    result = swept(NEW[:302] + b"?" + NEW[303:], 0, 0)
    assert (result.marks, result.lost) == ([(0, 0, FITS), (3, 0, SURE), (4, 0, FITS)], [])


def test_a_second_sweep_takes_the_places_that_a_search_found():
    old = NEW[500:] + NEW[:500]
    lost = swept(old, 0, 0, lead=True).lost
    found = anchor.search(tape_of(old), clues(NEW).form, lost)
    assert len(lost) == len(found) == 10
    assert swept(old, 0, 0, found=found, lead=True).marks == [(0, 500, FITS), (5, -500, FITS)]


class Twin:
    """The sweep again, a part at a time."""

    def __init__(self, old, given, edges, radius):
        self.old, self.given, self.radius, self.right = old, given, radius, edges[2]
        self.parts = -(-given.stop // given.step)
        self.first = self.parts - len(given.anchors)
        self.marks, self.lost, self.bridged = [], [], 0
        offset = trusted = edges[0]
        state, part, streak, tested = edges[1], 0, 0, None
        while part < self.parts:
            offsets = [offset, self.right]
            if part >= self.first:
                offsets = self.locate(part, offset, trusted, streak)
                if offsets[:1] == [offset]:
                    self.bridge(streak)
                offset, streak = (offsets[0], 0) if offsets else (offset, streak + 1)
                state = SURE if offsets else max(state, LOST)
            fitting = [each for each in offsets if each != tested and self.fits(part, each)]
            if fitting:
                offset = trusted = tested = fitting[0]
                part, state = self.take_run(part, offset), SURE
            else:
                self.marks.append((part, offset, state))
                part, state, tested = part + 1, GUESSED, None
        if (offset, SURE) == edges[2:]:
            self.bridge(streak)

    def fits(self, part, offset):
        start, given = part * self.given.step, self.given
        check = self.old.check(start, min(start + given.step, given.stop), offset)
        return given.checks and not (check ^ given.checks[part]) % 2**given.check_bits

    def near(self, part, offset, radius):
        start, form = part * self.given.step, self.given.form
        place = self.old.nearest(
            form, self.given.anchors[part - self.parts], start + offset, radius
        )
        return [] if place is None else [place - start]

    def locate(self, part, offset, trusted, streak):
        if offset != self.right and self.near(part, self.right, 0):
            return [*self.near(part, offset, 0), self.right]
        reach = self.radius if streak.bit_count() < 2 else min(self.radius, 64)
        found = self.near(part, offset, reach) or self.near(part, trusted, reach)
        apart = self.radius // 4 if self.parts > 16 else self.radius
        if abs(self.right - offset) > apart and streak < 2:
            found = found or self.near(part, self.right, self.radius)
        if not found:
            self.lost.append(
                (self.given.anchors[part - self.parts], part * self.given.step + offset)
            )
        return found

    def bridge(self, streak):
        if 0 < streak <= 2 < self.parts and self.marks[-streak - 1 :][0][2] >= SURE:
            self.marks[-streak:] = [
                (part, offset, SURE) for part, offset, _ in self.marks[-streak:]
            ]
            del self.lost[-streak:]
            self.bridged += streak

    def take_run(self, part, offset):
        misfits = (at for at in range(part, self.parts) if not self.fits(at, offset))
        end = next(misfits, self.parts)
        while part > self.first and self.marks[-1][2] != FITS and self.marks[-1][1] != offset:
            if not (self.near(part - 1, offset, 0) and self.fits(part - 1, offset)):
                break
            part = self.marks.pop()[0]
        self.marks.append((part, offset, FITS))
        return end


@pytest.mark.parametrize("seed", range(4))
def test_the_sweep_agrees_with_its_twin(seed):
    rng = Random(seed)
    for _ in range(150):
        old = bytearray(new := rng.randbytes(rng.randint(1, 900)))
        for _ in range(rng.randrange(12)):
            at, sizes = rng.randrange(len(old) + 1), rng.choices([0, 1, 1, 9, 150], k=2)
            old[at : at + sizes[0]] = rng.randbytes(sizes[1])
        bits = rng.choice([0, 2, 16]), rng.choice([0, 3, 6, 16])
        given, tape = (
            clues(new, rng.choice([16, 50]), *bits, rng.random() < 0.3),
            tape_of(bytes(old)),
        )
        edges = 0, rng.randrange(3), len(old) - len(new), rng.randrange(3)
        radius = rng.choice([2, 30, 200])
        result, twin = sweep(tape, given, edges, radius), Twin(tape, given, edges, radius)
        assert result[:3] == (twin.marks, twin.lost, twin.bridged)
