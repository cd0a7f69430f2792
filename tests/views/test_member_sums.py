from random import Random

import pytest

from vsync_cli.views.archive import Member
from vsync_cli.views.member_sums import MOST_BUCKETS, SUM_SIZE, differing, sums


@pytest.mark.parametrize("count", [1, 2, 30, 5000])
def test_both_ends_open_the_members_that_differ_and_few_others(count):
    chance = Random(count)
    *shared, gone, come = (Member(chance.getrandbits(64), 1, 1) for _ in range(count + 1))
    buckets = differing([come, *shared], sums([*shared, gone]))
    assert gone.key in buckets and come.key in buckets
    assert sum(member.key in buckets for member in shared) <= 2 + count / 200


def test_a_member_that_comes_twice_does_not_cancel_itself():
    member, other = Member(2**63 + 1, 1, 1), Member(2**62 + 2, 1, 1)
    assert member.key in differing([other, member, member], sums([other]))


def test_sums_are_bounded():
    assert len(sums([Member(n, 1, 1) for n in range(600_000)])) == SUM_SIZE * MOST_BUCKETS
    assert sums([]) == b""
