"""Without --sqlite, a database whose copy may be wrong gets a warning that names the option."""

import pytest

from tests.databases.programs import MODES, Program, create, insert
from tests.hooks import Point, at
from tests.scenarios.runs import sync
from tests.scenarios.trees import build


@pytest.mark.parametrize(("source", "options"), [("src/a", []), ("src/", ["--exclude=*-wal"])])
def test_a_database_without_its_log_is_named_in_every_run(way, source, options):
    build("src", {f"page{number}": bytes(512) for number in range(20)})
    create("src/a")
    with Program("src/a", insert("new")):
        for _ in range(2):
            outcome = sync(way, *options, source=source)
            assert (outcome.code, outcome.err.count("--sqlite")) == (0, 1)
            assert "src/a is an SQLite database whose -wal file is left out" in outcome.err


@pytest.mark.parametrize("mode", MODES)
def test_a_database_that_changes_while_it_is_sent_is_named_once(way, mode):
    create("src/a", mode)
    with Program("src/a", insert("new")) as program:
        write = at(Point.CONTENTS_ASKED_FOR, lambda: program.tell(insert("more", 20)), "each")
        assert sync(way, sender=write).err.count("--sqlite") == 1


def test_nothing_is_said_of_what_arrives_whole(way):
    build("src", {"text": bytes(4096), "text-wal": b"x"})
    create("src/idle")
    create("src/kept-journal", "persist")
    create("src/open")
    with Program("src/open", insert("new")):
        assert (
            sync(way, "--exclude=text-wal", "--exclude=kept-journal-journal").report["warnings"]
            == []
        )
