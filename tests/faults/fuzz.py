"""Feeds mutated input to what reads the far end's bytes and the user's patterns.

A target may refuse its input with a VsyncError. Anything else that it raises is a finding, and so
is taking too long. With atheris installed, --guided follows coverage.
"""

import argparse
import gzip
import os
import resource
import shutil
import signal
import sys
import tempfile
import time
from contextlib import nullcontext, suppress
from copy import copy
from pathlib import Path
from random import Random

if "--guided" in sys.argv:
    import atheris

with atheris.instrument_imports(["vsync_cli"]) if "--guided" in sys.argv else nullcontext():
    from tests import sample_trees
    from tests.recorded.recording import fixed_seed, hearing, record
    from vsync_cli.errors import VsyncError
    from vsync_cli.link.frames import GREETING, Decoder, encode
    from vsync_cli.options import Options
    from vsync_cli.protocol import fields, wire
    from vsync_cli.protocol.columns import attributes as attribute_columns
    from vsync_cli.protocol.columns import listing as listing_columns
    from vsync_cli.protocol.messages import hello, removal, seals, views
    from vsync_cli.protocol.messages.file_selection import Selections
    from vsync_cli.protocol.messages.notes import NearJournal
    from vsync_cli.report import Observer
    from vsync_cli.session import far_end, near_end
    from vsync_cli.session.connection import Connection
    from vsync_cli.tree.attributes.chmod import parse_chmod
    from vsync_cli.tree.filters.filter import Filter
    from vsync_cli.tree.filters.git_index import read_tracked
    from vsync_cli.tree.filters.gitignore import ReceiverIgnores
    from vsync_cli.tree.filters.list_files import split_list
    from vsync_cli.tree.filters.rule_files import RuleFiles
    from vsync_cli.tree.path_access import PathAccess
    from vsync_cli.tree.walk import Root, Walker
    from vsync_cli.views.sources import largest_view

PATIENCE = 20  # seconds for one input
MEMORY = 3 << 30
DIVIDER = b"\xfe\xfd\xfc\xfb"  # between the parts of an input that stands for several
OPTIONS = Options(delete="during", rounds=3, itemize=True, filters=(b"- *.o",), hard_links=True)
AWKWARD = [
    b"\0",
    b"\xff",
    b"\x7f",
    b"\x80",
    b"/",
    b"..",
    b"-1 ",
    b"9" * 19,
    b"\xff" * 9,
    b"**",
    b"[",
]


class Targets:
    """Each method named in ALL takes an input, and `seeds` has sound inputs for it."""

    ALL = ("frames", "listing", "attributes", "messages", "filters", "runs")

    def __init__(self, scratch):
        self.scratch, self.target = scratch, scratch / "old"
        self.old, new = sample_trees.trees()
        text = Random(0).randbytes(1500).hex().encode()
        self.old["packed"], new["packed"] = (gzip.compress(t, mtime=0) for t in (text, b"!" + text))
        self.source = sample_trees.plant(scratch / "new", new, new=True)
        os.link(self.source / "touched", self.source / "twin")
        self.before = sample_trees.survey(self.source)
        push, pull = (
            record(way, OPTIONS, self.source, self._replant()) for way in ("push", "pull")
        )
        self.listing_read = listing_columns.unpack(_SOUND_COLUMNS)
        spoken = [frame for frames in push.values() for frame in frames]
        self.seeds = {
            "frames": [
                GREETING + b"".join(b"".join(encode(*frame[:2])) for frame in spoken[:n])
                for n in (1, 4)
            ],
            "listing": [DIVIDER.join(_SOUND_COLUMNS)],
            "attributes": [DIVIDER.join(_SOUND_ATTRIBUTES)],
            "messages": [
                form for kind, payload, _ in spoken if kind for form in (payload, _plain(payload))
            ],
            "filters": [
                _SOUND_RULES,
                _SOUND_RULES.decode().encode("utf-16"),
                b"Dg+s,u=rwX,F644,o=g",
            ],
            "runs": [
                bytes([role]) + DIVIDER + _joined(frames)
                for role, frames in enumerate([pull["near"], push["near"], pull["far"]])
            ],
        }

    def frames(self, data):
        """Check that the frames do not depend on where the stream is cut."""
        results = []
        for step in len(data) + 1, 7:
            decoder, frames = Decoder(after_banner=True), []
            with suppress(VsyncError):
                for start in range(0, len(data), step):
                    decoder.feed(data[start : start + step])
                    while frame := decoder.take():
                        frames.append(frame)
            results.append(frames)
        assert results[0] == results[1]

    def listing(self, data):
        """Check that an accepted listing has plain, distinct paths, and survives repacking."""
        listing = listing_columns.unpack(data.split(DIVIDER) + [b""] * listing_columns.COLUMNS)
        paths = [listing.path(index) for index in range(len(listing))]
        assert len(set(paths)) == len(paths)
        assert all({b"", b".", b".."}.isdisjoint(path.split(b"/")) for path in paths[1:])
        again = listing_columns.unpack(listing_columns.pack(listing))
        for column in "names", "modes", "sizes":
            assert getattr(again, column) == getattr(listing, column)

    def attributes(self, data):
        """Check that accepted columns have a value for each entry."""
        listing, options = copy(self.listing_read), Options(atimes=True, xattrs=1, acls=True)
        attribute_columns.unpack(data.split(DIVIDER) + [b""] * 2, listing, options, [0, 7], [0])
        assert len(listing.atimes) == len(listing.xattrs) == len(listing.acls) == len(listing)

    def messages(self, data):
        message = wire.unpack(data)
        assert fields.decode(fields.encode(message)) == message
        journal = NearJournal(Observer(), itemize=True, pushing=True)
        journal.listing = self.listing_read
        for read in hello.agree, hello.read_request, journal.take:
            with suppress(VsyncError):
                read(message)
        looks = [views.Look(views.Basis.ONE_FILE, b"..")]
        with suppress(VsyncError):
            views.read_look(message, Selections(self.listing_read))
        with suppress(VsyncError):
            for view in views.read_views(message, looks, [5000]).answers:
                assert isinstance(view, int) or 0 < view.size <= largest_view(5000)
        with suppress(VsyncError):
            removal.read_removal(message, self.listing_read)
        for seal in message:
            seals.read_seal(seal)

    def filters(self, data):
        with suppress(VsyncError):
            parse_chmod(os.fsdecode(data)).apply(0o100644, False)
        with suppress(ValueError):
            read_tracked(lambda _: b"DIRC\0\0\0" + data).has_below(b"a")

        class Files(RuleFiles):
            def read(self, folder, path, **_):
                return data

        files = Files(Root(None, bytes(self.source)), Walker(), PathAccess(bytes(self.source)))
        paths = b"a/b.o", b"a/" + b"a" * 200
        for rules in [b": .rules"], [b":C"], [b":w .rules"], None:
            with suppress(VsyncError):
                chooser = Filter(split_list(data, b"list") if rules is None else rules)
                chooser = chooser.enter(b"", files).enter(b"a", files)
                assert all(chooser.excludes(path, True) in (True, False) for path in paths)
        with suppress(OSError):
            ignores = ReceiverIgnores.start(files, None).enter(b"").enter(b"a")
            assert all(ignores.ignores(path, True) in (True, False) for path in paths)

    def runs(self, data):
        """Run a whole end, whose other end says anything at all in sound frames."""
        role, _, data = data.partition(DIVIDER)
        with hearing(_divided(data)) as (link, _), fixed_seed(), suppress(VsyncError):
            if sum(role) % 3 == 0:
                far_end.serve(link, bytes(self.source), read_only=True)
            elif sum(role) % 3 == 1:
                far_end.serve(link, bytes(self._replant()))
            else:
                near_end.pull(
                    Connection(link), [b"./"], bytes(self._replant()), OPTIONS, Observer()
                )
        assert sorted(os.listdir(self.scratch)) == ["new", "old"]
        assert sample_trees.survey(self.source) == self.before

    def _replant(self):
        shutil.rmtree(self.target, ignore_errors=True)
        return sample_trees.plant(self.target, self.old, new=False)


_SOUND_RULES = (
    b"""+ /a/***\n-! */\nhide,p [[:alpha:]x-z]?\\*\n:e- .more\n. .rules\n!\n**/a/*.o \n"""
)
_SOUND_COLUMNS = [
    b"+\0file\0link\0twin/+sub\0inner/.+sub2/",
    b"16877   33188 41471 33188  ",
    b"   5000 0 5000 7 ",
    b"-1 1700000000000000000      ",
    b"",
    b"0 1      ",
    b"file\0",
    b"1 0 3 2 ",
    b"1  100 4096 ",
]
_SOUND_ATTRIBUTES = [b" 5  7    ", b"11:user.a\x002 hi ?", b"12:-4--u61/75-57:-4--g400:"]


def _plain(payload):
    return fields.encode(wire.unpack(payload))


def _joined(frames):
    return DIVIDER.join(
        bytes([kind]) + (_plain(data) if kind else data) for kind, data, _ in frames
    )


def _divided(data):
    return [(part[0] % 32, part[1:]) for part in data.split(DIVIDER) if part]


def mutated(chance, data):
    """Return mutated data. Each part is as likely to change, however long its literals."""
    parts = [bytearray(part) for part in data.split(DIVIDER)]
    for _ in range(chance.choice([1, 1, 2, 3, 8])):
        part, other = chance.choice(parts), chance.choice(parts)
        at = chance.randint(0, min(len(part), chance.choice([16, 200, len(part)])))
        start = chance.randint(0, len(other))
        nudged = bytes(
            (byte + chance.choice([-8, -1, 1, 8, 128])) % 256 for byte in part[at : at + 1]
        )
        width, new = chance.choice(
            [
                *[(1, nudged), (1, chance.randbytes(1))] * 3,
                (chance.randrange(3), chance.choice(AWKWARD)),
                (chance.randrange(9), other[start : start + chance.randrange(20)]),
                (chance.choice([1, 4, len(part)]), b""),
            ]
        )
        part[at : at + width] = new
        if chance.random() < 0.05:
            parts.insert(chance.randrange(len(parts)), bytearray(other))
    return DIVIDER.join(parts)


def attempt(target, data):
    signal.alarm(PATIENCE)
    try:
        with suppress(VsyncError):
            target(data)
    finally:
        signal.alarm(0)


def fuzz(targets, name, *, seed, inputs, seconds):
    """Fuzz one target. Return how many inputs were tried."""
    chance, deadline, tried = Random(seed), time.monotonic() + seconds, 0
    while tried < inputs and time.monotonic() < deadline:
        data, tried = mutated(chance, chance.choice(targets.seeds[name])), tried + 1
        try:
            attempt(getattr(targets, name), data)
        except BaseException as finding:
            finding.add_note(f"input {tried} of seed {seed} to {name}: {data[:2000].hex()}")
            raise
    return tried


def guided(targets, name, corpus, seconds):
    for number, data in enumerate(targets.seeds[name]):
        (corpus / str(number)).write_bytes(data)
    flags = [
        f"-max_total_time={seconds}",
        f"-timeout={PATIENCE}",
        "-verbosity=0",
        "-print_final_stats=1",
    ]

    def one(data):
        with suppress(VsyncError):
            getattr(targets, name)(data)

    atheris.Setup([sys.argv[0], str(corpus), *flags], one)
    atheris.Fuzz()


def _overdue(*_):
    raise KeyboardInterrupt(f"one input took over {PATIENCE} s")  # no code catches this


def main():
    parser = argparse.ArgumentParser("scripts/fuzz-parsers", description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=", ".join(Targets.ALL))
    parser.add_argument("--seconds", type=int, default=300, help="for each target")
    parser.add_argument("--inputs", type=int, default=sys.maxsize, help="for each target")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--guided", action="store_true", help="fuzz one target with atheris")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="vsync-fuzz-") as scratch:
        for folder in "trees", "corpus":
            Path(scratch, folder).mkdir()
        targets = Targets(Path(scratch, "trees"))
        if given.guided:
            guided(targets, *given.targets, Path(scratch, "corpus"), given.seconds)
        signal.signal(signal.SIGALRM, _overdue)
        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
        for name in given.targets or Targets.ALL:
            tried = fuzz(targets, name, seed=given.seed, inputs=given.inputs, seconds=given.seconds)
            print(f"{name}: {tried} inputs, no finding", flush=True)


if __name__ == "__main__":
    main()
