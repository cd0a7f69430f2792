import hashlib
import os
import random
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.hooks import must_fire
from vsync_cli.errors import LinkError, PathError, ProtocolError
from vsync_cli.link.duplex import Dropped, Link, pair
from vsync_cli.link.frames import GREETING

MEGABYTE = random.Random(0).randbytes(1 << 20)
NOTE = 11


@pytest.fixture
def links():
    near, far = pair()
    yield near, far
    near.close()
    far.close()


@pytest.fixture
def meanwhile(links):
    pool = ThreadPoolExecutor()
    yield pool.submit
    pool.shutdown(wait=False)


def test_messages_arrive_in_order_and_are_metered(links):
    near, far = links
    near.send(b"one")
    near.send(b"two", 5)
    assert [far.receive(), far.next_frame()] == [b"one", (5, b"two")]
    assert near.bytes_sent == far.bytes_received == len(GREETING) + (3 + 3) + (7 + 3)


def test_a_frame_out_of_turn_is_refused(links):
    links[0].send(b"", 5)
    with pytest.raises(ProtocolError, match="out of turn"):
        links[1].receive()


def test_both_ends_can_flood_each_other(links, meanwhile):
    """The far end reads nothing until it has sent more than any buffer holds."""
    near, far = links
    notes = []
    near.handle(NOTE, lambda note: notes.append(len(note)))

    def far_end():
        for _ in range(40):
            far.send(MEGABYTE, NOTE)
        far.send(bytes([all(far.receive() == MEGABYTE for _ in range(40))]))

    meanwhile(far_end)
    for _ in range(40):
        near.send(MEGABYTE)
    assert near.receive() == b"\1"
    assert len(notes) == 40


def test_an_end_that_is_not_read_stops_sending(links):
    near, _ = links
    near.limit(timeout=0.2)
    with pytest.raises(LinkError, match="--timeout"):
        for _ in range(10):
            near.send(MEGABYTE)


def test_short_and_refused_writes_lose_nothing(links, meanwhile, monkeypatch):
    chance, writev = random.Random(1), os.writev

    def grudging(fd, parts):
        if chance.random() < 0.3:
            raise BlockingIOError
        return writev(fd, [b"".join(parts)[: chance.randint(1, 300)]])

    monkeypatch.setattr(os, "writev", must_fire(grudging))
    messages = [MEGABYTE[:size] for size in range(0, 3000, 97)]
    for message in messages:
        links[0].send(message)
    assert [links[1].receive() for _ in messages] == messages


def test_a_failure_is_raised_at_the_other_end_after_what_came_before(links):
    near, far = links
    far.send(b"last")
    assert far.fail(PathError("no such caf\udce9"))
    assert near.receive() == b"last"
    with pytest.raises(PathError, match="no such caf\udce9"):
        near.receive()


def test_a_sender_hears_why_the_receiver_left(links):
    near, far = links
    far.fail(PathError("no room"))
    far.close()
    with pytest.raises(PathError, match="no room"):
        near.send(MEGABYTE)


def test_a_failure_can_never_pass_for_success(links):
    links[1].send(b"\0all is well", 2)
    with pytest.raises(Exception, match="all is well") as raised:
        links[0].receive()
    assert raised.value.exit_code == 12


def test_the_end_of_the_stream_is_a_dropped_link(links):
    links[1].close()
    with pytest.raises(Dropped):
        links[0].receive()


def test_a_busy_end_is_not_a_stalled_one(links):
    near, far = links
    for link in links:
        link.limit(timeout=1)

    def hash_for_long():
        until = time.monotonic() + 1.6
        while time.monotonic() < until:
            hashlib.sha256(MEGABYTE)
            time.sleep(0.05)
        far.send(b"hashed")

    threading.Thread(target=hash_for_long).start()
    assert near.receive() == b"hashed"


def test_an_end_that_waits_on_something_else_is_a_stalled_one():
    """It is another process, since an end knows that it works by its use of the processor."""
    hung = "from vsync_cli.link.duplex import *\nstandard_streams().limit(timeout=0.4)"
    hung += "\ntime.sleep(60)"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hung], **pipes) as far:
        try:
            with Link(os.dup(far.stdout.fileno()), os.dup(far.stdin.fileno())) as near:
                while not near.greeted:
                    time.sleep(0.01)
                near.limit(timeout=0.4)
                with pytest.raises(LinkError, match="--timeout"):
                    near.receive()
        finally:
            far.kill()
        assert far.wait() < 0  # it had not just ended


def test_ends_that_keep_the_link_alive_may_wait_for_each_other(links):
    for link in links:
        link.keeps_alive = True
        link.limit(timeout=0.6)
    threading.Timer(1, links[1].send, [b"at last"]).start()
    assert links[0].receive() == b"at last"


def test_a_ping_is_answered_by_an_end_that_never_looks_at_its_link(links):
    near, _ = links
    near.ping()
    near.wait_until(lambda: near.model.is_timed, time.monotonic() + 30)
    assert near.model.is_timed


def test_only_what_the_other_end_has_taken_counts_as_delivered():
    (near_in, far_out), (far_in, near_out) = os.pipe(), os.pipe()
    with Link(near_in, near_out) as near:
        near.follow()
        near.send(MEGABYTE[:50_000])
        assert near.bytes_delivered < 100 and near.bytes_sent > 50_000
        with Link(far_in, far_out):
            near.wait_until(lambda: near.bytes_delivered > 50_000, time.monotonic() + 30)
            assert near.bytes_delivered == near.bytes_sent


def test_two_ends_that_wait_for_each_other_time_out(links, meanwhile):
    for link in links:
        link.limit(timeout=0.2)
    far_end = meanwhile(links[1].receive)
    with pytest.raises(LinkError) as raised:
        links[0].receive()
    assert raised.value.exit_code == far_end.exception().exit_code == 30


def test_an_end_that_has_timed_out_does_not_say_that_it_is_busy(links):
    near, far = links
    far.limit(timeout=0.2)
    with pytest.raises(LinkError, match="--timeout"):
        far.receive()
    near.limit(timeout=0.4)
    rescue = threading.Timer(10, far.send, [b"still waited for"])
    rescue.start()
    try:
        with pytest.raises(LinkError, match="--timeout"):
            near.receive()
    finally:
        rescue.cancel()


def test_a_limited_link_is_no_faster_than_its_rate(links):
    near, far = links
    near.limit(rate=100_000)
    started = time.monotonic()
    near.send(MEGABYTE[:40_000])
    assert far.receive() == MEGABYTE[:40_000]
    assert time.monotonic() - started > 0.25


def test_one_socket_may_serve_both_directions():
    near, far = (Link(os.dup(end.fileno()), end.detach()) for end in socket.socketpair())
    with near, far:
        near.send(MEGABYTE)
        assert far.receive() == MEGABYTE
