import threading
import time

import pytest

from tests.hooks import must_fire
from vsync_cli.errors import LinkError
from vsync_cli.link import ssh
from vsync_cli.link.address import Host


def fail_to_connect(script, relay):
    shell = f"sh -c '{script}; exit 255'"
    with pytest.raises(LinkError), ssh.connect(Host("far"), rsh=shell, relay=relay) as link:
        link.receive()


def test_the_last_words_of_ssh_are_not_lost_to_a_thread_that_runs_late(monkeypatch):
    heard, over, run = [], threading.Event(), threading.Thread.run

    def late(thread):
        if thread.name == "vsync ssh":
            over.wait()
        run(thread)

    monkeypatch.setattr(threading.Thread, "run", must_fire(late))
    try:
        fail_to_connect("echo refused >&2", heard.append)
        assert heard == [b"refused\n"]
    finally:
        over.set()


def test_nor_to_one_that_is_slow_to_show_them():
    heard = []
    fail_to_connect("echo refused >&2", lambda chunk: (time.sleep(0.3), heard.append(chunk)))
    assert heard == [b"refused\n"]


def test_a_master_that_keeps_the_stream_is_not_waited_for(tmp_path):
    heard, stays = [], tmp_path / "stays"
    stays.touch()
    master = f"while [ -e {stays} ]; do sleep 0.05; done >/dev/null &"
    try:
        fail_to_connect(f"{master} echo refused >&2", heard.append)
    finally:
        stays.unlink()
    assert heard == [b"refused\n"]


def test_a_relay_that_runs_out_of_memory_prints_no_traceback(tmp_path, monkeypatch):
    monkeypatch.setattr(threading, "excepthook", (escaped := []).append)

    def relay(_):
        (tmp_path / "relayed").touch()
        raise MemoryError

    fail_to_connect(
        f"echo refused >&2; until [ -e {tmp_path}/relayed ]; do sleep 0.05; done", relay
    )
    assert escaped == []
