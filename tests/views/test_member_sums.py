from random import Random

import pytest

from vsync_cli.views.codec import Member
from vsync_cli.views.member_sums import MOST_BUCKETS, SUM_SIZE, differing, sums


def keyed(key):
    return Member(0, 0, 1, key, 1, 1)


@pytest.mark.parametrize("count", [1, 2, 30, 5000])
def test_both_ends_open_the_members_that_differ_and_few_others(count):
    chance = Random(count)
    *shared, gone, come = (keyed(chance.getrandbits(64)) for _ in range(count + 1))
    buckets = differing([come, *shared], sums([*shared, gone]))
    assert gone.key in buckets and come.key in buckets
    assert sum(member.key in buckets for member in shared) <= 2 + count / 200


def test_a_member_that_comes_twice_does_not_cancel_itself():
    member, other = keyed(2**63 + 1), keyed(2**62 + 2)
    assert member.key in differing([other, member, member], sums([other]))


def test_sums_are_bounded():
    assert len(sums([keyed(n) for n in range(600_000)])) == SUM_SIZE * MOST_BUCKETS
    assert sums([]) == b""
