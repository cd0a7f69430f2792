import copy
import pickle
import typing

import pytest

from vsync_cli.named_tuples import NamedTuple


class Span(NamedTuple):
    start: int
    stop: int = 7

    @property
    def size(self):
        return self.stop - self.start


class Theirs(typing.NamedTuple):
    start: int
    stop: int = 7


def test_it_behaves_as_typings_does():
    for arguments, keywords in ((1,), {}), ((1, 2), {}), ((), {"stop": 3, "start": 2}):
        ours, theirs = Span(*arguments, **keywords), Theirs(*arguments, **keywords)
        assert (ours, hash(ours), ours._fields) == (theirs, hash(theirs), theirs._fields)
        assert (ours.start, ours.size) == (theirs.start, theirs.stop - theirs.start)
        assert repr(ours._replace(stop=9)) == repr(theirs._replace(stop=9)).replace(
            "Theirs", "Span"
        )
        for twin in copy.copy(ours), pickle.loads(pickle.dumps(ours)), Span._make(theirs):
            assert (type(twin), twin) == (Span, ours)


def test_misuse_is_refused():
    with pytest.raises(TypeError, match="start"):
        Span(stop=1)
    with pytest.raises(ValueError, match="strat"):
        Span(1)._replace(strat=2)
    for name in "start", "other":
        with pytest.raises(AttributeError):
            setattr(Span(1), name, 2)
