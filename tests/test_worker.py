import threading

import pytest

from vsync_cli import worker
from vsync_cli.limits import too_many
from vsync_cli.worker import Worker


def test_calls_are_made_in_order_on_one_other_thread_that_ends_with_them():
    helper, made = Worker("test", 2), []
    for _ in range(2):
        for number in range(50):
            helper.give(lambda number=number: made.append((number, threading.current_thread())))
        helper.finish()
        numbers, (thread, *others) = [it for it, _ in made], {it for _, it in made}
        assert (numbers, others, thread.is_alive()) == ([*range(50)], [], False)
        made.clear()


def test_the_owner_is_never_more_than_so_many_calls_ahead():
    helper, made = Worker("test", 3), []
    for given in range(1, 200):
        helper.give(lambda: made.append(None))
        assert given - len(made) <= 3
    helper.finish()


def test_an_error_drops_the_later_calls_and_is_raised_at_the_finish():
    helper, made = Worker("test", 1), []
    for call in lambda: 1 / 0, *[lambda: made.append(None)] * 3:
        helper.give(call)
    with pytest.raises(ZeroDivisionError):
        helper.finish()
    assert not made


def test_without_a_thread_the_owner_makes_the_calls(monkeypatch):
    def refuse(*_):
        raise too_many("thread")

    monkeypatch.setattr(worker, "start_thread", refuse)
    helper, made = Worker("test", 1), []
    helper.give(lambda: made.append(threading.current_thread()))
    assert made == [threading.current_thread()]
