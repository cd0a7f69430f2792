"""Plan runs with no wire and changes nothing. Commit runs with no sender."""

import os
from contextlib import contextmanager

import pytest

from tests.scenarios.trees import OLD, build, contents, describe, file, noise, symlink
from vsync_cli.item_flags import Flag
from vsync_cli.options import Options
from vsync_cli.protocol.messages.notes import NearJournal
from vsync_cli.protocol.session import Session
from vsync_cli.receiving.changes import Action, Comparison, Delivery, Failure
from vsync_cli.receiving.commit.committer import Committer
from vsync_cli.receiving.destination import Destination
from vsync_cli.receiving.plan.planner import Planner
from vsync_cli.receiving.probe import Probe
from vsync_cli.receiving.reporting import Reporter
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.report import Observer
from vsync_cli.tree.path_access import PathAccess
from vsync_cli.tree.read.digests import digest_and_stamp, digest_of
from vsync_cli.tree.scan.scanner import Scan
from vsync_cli.tree.scan.source_arguments import find_source_args
from vsync_cli.tree.walk import Walker
from vsync_cli.tree.write.disk import Disk
from vsync_cli.tree.write.run_locks import Locks

MOVED, LOST = noise(9000), noise(7000, 1)


class Receiver:
    """The stages for `src` and `dst`, with this test in the place of fetch."""

    def __init__(self, access, walker, options):
        self.journal = journal = NearJournal(Observer(), itemize=True, pushing=False)
        session = Session(None, None, options, journal, access)
        source, root = access.open(b"src"), access.open(b"dst")
        listings = []
        for top in source, root:
            scan = Scan(session.scan_options(), journal)
            scan.run((top, each) for each in find_source_args([b"./"], relative=False))
            listings.append(scan.listing)
        journal.listing = listings[0]
        self.wanted, self.walker = Wanted(listings[0], options), walker
        self.destination = Destination(root, [], root, listings[1])
        self.rules = session.filter_for(root, "receiver")

    def source(self, entry):
        return contents("src")[os.fsdecode(self.wanted.listing.path(entry))]

    def plan(self, disk, locks):
        probe = Probe(disk, locks, self.destination.own.times, may_write=False)
        planner = Planner(self.wanted, self.destination, probe, self.rules, self.journal)
        answers = {
            entry: Comparison(
                digest_of(self.source(entry)),
                *digest_and_stamp(self.walker, old) if old else (b"", 0),
            )
            for entry, old in planner.questions.items()
        }
        return planner.plan(answers)


@contextmanager
def planned(**options):
    with PathAccess() as access, Walker() as walker:
        receiver = Receiver(access, walker, Options(delete="during", **options))
        root = receiver.destination.root
        with Locks(root, walker) as locks, Disk(root, walker) as disk:
            yield receiver, receiver.plan(disk, locks), disk, locks


def commit(arrives=lambda name: True):
    with planned() as (receiver, plan, disk, locks):
        journal, wanted = receiver.journal, receiver.wanted
        reporter = Reporter(plan, disk.root, journal)
        parts = plan, wanted, receiver.destination, disk, locks, journal, reporter
        with Committer(*parts) as committer:
            committer.prepare()
            committer.apply([each for each in plan.changes if each.action is not Action.FETCH])
            for change in (each for each in plan.changes if each.action is Action.FETCH):
                if not arrives(change.location.path):
                    committer.place(Delivery(failed=[(change, Failure.UNSOUND)]))
                    continue
                with committer.batch([], None) as batch:
                    (writer := batch.begin(change, None)).write(receiver.source(change.entry))
                    committer.place(Delivery(arrived=[(change, writer, writer.finish())]))
            assert committer.conclude()
            committer.delete(None)
            committer.finish()


@pytest.fixture(autouse=True)
def trees(work):
    alike = {"same": b"same", "link": symlink("same")}
    build("src", alike | {"edited": b"new", "mode": file(mode=0o600), "to/moved": MOVED})
    build("src", {"renamed-and-edited": LOST + b"!"})
    build("dst", alike | {"edited": file(b"older", time=OLD), "mode": file(), "moved": MOVED})
    build("dst", {"extra": b"extra", "lost": file(LOST, time=OLD)})


def test_plan_needs_no_wire_and_says_what_differs():
    with planned() as (_, plan, *_):
        changes = {change.location.path: change for change in plan.changes}
    assert {path: change.action for path, change in changes.items() if path} == {
        b"edited": Action.FETCH,
        b"mode": Action.ADJUST,
        b"renamed-and-edited": Action.FETCH,
        b"to": Action.MAKE_FOLDER,
        b"to/moved": Action.MOVE,
    }
    assert changes[b"mode"].flags == Flag.MODE
    assert changes[b"edited"].flags == Flag.SENT | Flag.SIZE | Flag.TIME
    assert {old.location.path for old in plan.deletions.entries} == {b"extra", b"lost", b"moved"}


def test_plan_changes_nothing():
    def times():
        return {name: os.lstat(f"dst/{name}").st_ctime_ns for name in [".", *describe("dst")]}

    before = times()
    with planned(inplace=True, backup=True):
        assert times() == before


def test_commit_needs_no_sender():
    commit()
    assert describe("dst") == describe("src")


def test_commit_deletes_nothing_once_a_file_has_failed():
    commit(arrives=lambda name: name != b"renamed-and-edited")
    assert contents("dst").keys() == {"same", "edited", "mode", "to/moved", "extra", "lost"}
