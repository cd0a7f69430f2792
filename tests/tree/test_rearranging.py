import random
from itertools import pairwise

import pytest

from vsync_cli.tree.write.rearranging import Copy, rearrange


class Space:
    """Bytes that count what is done to them."""

    def __init__(self, data):
        self.data = bytearray(data)
        self.calls = self.written = self.carried = self.most_carried = 0

    def read(self, at, size):
        self.carried += size
        return bytes(self.data[at : at + size])

    def write(self, at, data):
        self.calls += 1
        self.written += len(data)
        self.carried -= len(data)
        self.most_carried = max(self.most_carried, self.carried)
        self.data[at : at + len(data)] = data


def rearranged(size, copies, **bounds):
    old = random.Random(size).randbytes(size)
    space, expected = Space(old), bytearray(old)
    for source, target, length in copies:
        expected[target : target + length] = old[source : source + length]
    rearrange(copies, space.read, space.write, **bounds)
    assert space.data == expected
    assert space.written == sum(copy.size for copy in copies)
    assert space.most_carried <= bounds["room"]
    return space


def cut(rng, size, count):
    return list(pairwise([0, *sorted(rng.sample(range(1, size), count)), size]))


def shuffle(rng, size, count):
    ranges, copies, target = cut(rng, size, count), [], 0
    rng.shuffle(ranges)
    for start, stop in ranges:
        copies.append(Copy(start, target, stop - start))
        target += stop - start
    return copies


def test_any_copies_act_as_if_made_at_once():
    for seed in range(2000):
        rng = random.Random(seed)
        size = rng.randrange(20, 300)
        copies = shuffle(rng, size, rng.randrange(12))
        for at in range(len(copies) * (seed % 2)):  # so some sources overlap, and some are unused
            copies[at] = copies[at]._replace(source=rng.randint(0, size - copies[at].size))
        copies = [copy for copy in copies if rng.random() < 0.9]
        stride = rng.randint(1, 40)
        rearranged(size, copies, stride=stride, room=stride * rng.randint(1, 4))


@pytest.mark.parametrize("by", [1, 1000, 2**19, 2**19 + 1, 648_056, 2**20 - 1])
def test_a_rotation_takes_long_strides_in_little_room(by):
    size, stride = 2**20, 512
    copies = [Copy(0, by, size - by), Copy(size - by, 0, by)]
    assert rearranged(size, copies, stride=stride, room=32 * stride).calls < 4 * size / stride


@pytest.mark.parametrize("parts", [3, 50, 1000])
def test_a_shuffle_takes_long_strides_in_little_room(parts):
    size, stride = 2**20, 512
    copies = shuffle(random.Random(parts), size, parts)
    assert rearranged(size, copies, stride=stride, room=32 * stride).calls < 8 * size / stride
