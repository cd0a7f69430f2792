"""Records whole runs frame by frame, and plays one end's frames to a live other end.

The files beside this one hold each release to its word. The script adds those that are missing, so
run it at a release's own commit, and never replace a recording.
"""

import gzip
import io
import json
import os
import sys
import tempfile
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from random import Random
from unittest import mock

from tests import sample_trees
from vsync_cli.codes.ladder import Shape
from vsync_cli.engine.literals import Literals
from vsync_cli.engine.one_round import ladder_giving
from vsync_cli.engine.planners import costs, tuned
from vsync_cli.link.duplex import Link, pair
from vsync_cli.link.frames import GREETING, encode
from vsync_cli.options import Options
from vsync_cli.protocol import round_timing
from vsync_cli.protocol.conversations import Conversations
from vsync_cli.report import Observer
from vsync_cli.session import far_end, near_end
from vsync_cli.session.connection import Connection

FOLDER = Path(__file__).parent
RUNS = {
    "pull-auto": Options(delete="during"),
    "pull-rounds-max": Options(delete="during", rounds="max"),
    "pull-rounds-1": Options(delete="during", rounds=1),
    "pull-bits": Options(delete="during", rounds=4, alphabet="bits"),
    "pull-repair": Options(checksum=True, rounds="max", check_bits=2, filters=(b"- /created",)),
    "push-first-copy": Options(whole_file=True, rounds="max", filters=(b"- /edited",)),
}
ROUNDS_1, ROUNDS_MAX = Options(rounds=1), Options(rounds="max")
RUNS_OF_0_2 = {  # each with the tree that it is about
    "pull-ladder": ("sample", Options(delete="during", rounds=1)),
    "pull-ladder-and-a-round": ("sample", Options(delete="during", rounds=2)),
    "pull-pinged": ("sample", Options(delete="during")),
    "pull-removal": ("sample", Options(rounds="max", remove_source_files=True)),
    "pull-guesses": ("touched", ROUNDS_1),
    "pull-views": ("archives", ROUNDS_MAX),
    "pull-views-ahead": ("archives", ROUNDS_1),
}


def trees(name):
    """The old tree and the new. Archives differ by the system's zlib, so the new ones are kept."""
    if name == "sample":
        return sample_trees.trees()
    if name == "touched":
        old = {f"{number}": Random(number).randbytes(100) for number in range(40)}
        return old, old | {"7": bytes(100)}
    text = sample_trees.trees()[0]["notes/text"]
    old, new = _archives(text), _archives(text[:9000] + b"an edit" + text[9000:])
    for archive, data in new.items():
        if not (kept := FOLDER / archive).exists():
            kept.write_bytes(data)
    return old, {archive: (FOLDER / archive).read_bytes() for archive in new}


def _archives(text):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, data in ("edited", text), ("same", text[:5000]):
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return {"text.gz": gzip.compress(text, mtime=0), "text.zip": buffer.getvalue()}


def record(direction, options, source, destination):
    """The frames of each end: (kind, payload, whether it holds literals)."""
    links, frames, literals = pair(), {"near": [], "far": []}, set()
    messages = Literals.messages

    def marked(*arguments):
        for message, done in messages(*arguments):
            literals.add(message)
            yield message, done

    for link, sent in zip(links, frames.values(), strict=True):

        def send(message, kind=0, *, link=link, sent=sent):
            sent.append((int(kind), message, message in literals))
            Link.send(link, message, kind)

        link.send = send
    root, paths = (source, ([b"./"], bytes(destination)))
    if direction == "push":
        root, paths = destination, ([bytes(source) + b"/"], b".")
    with mock.patch.object(Literals, "messages", marked), ThreadPoolExecutor() as pool, links[1]:
        served = pool.submit(far_end.serve, links[1], bytes(root))
        with links[0], fixed_seed(), many_lanes():
            getattr(near_end, direction)(Connection(links[0]), *paths, options, Observer())
        assert served.result() == 0
    return frames


def fixed_seed():
    return mock.patch.object(os, "urandom", Random(0).randbytes)


def stopped_clock():
    return mock.patch.object(round_timing, "monotonic", lambda: 0.0)


@contextmanager
def many_lanes():
    """Makes `auto` spend rounds and lanes even on these small files."""
    slow = costs.Prices.of_link(0.001, 10_000, measured=True)
    with (
        mock.patch.object(Conversations, "prices", lambda *_: slow),
        mock.patch.object(tuned, "LANE_SECONDS", 1e-5),
    ):
        yield


@contextmanager
def hearing(frames):
    """A link on which these frames arrive and then nothing, and the list of what is sent on it."""
    sent = []
    with tempfile.TemporaryFile() as file:
        file.write(GREETING + b"".join(part for frame in frames for part in encode(*frame[:2])))
        file.seek(0)
        with Link(os.dup(file.fileno()), os.open(os.devnull, os.O_WRONLY)) as link:
            link.send = lambda message, kind=0: sent.append((int(kind), message))
            yield link, sent


@contextmanager
def noting_ladders():
    """Yields a list that gets each ladder that a sender chooses."""
    choose, chosen = ladder_giving.choose_ladder, []

    def noting(*arguments):
        chosen.append(choose(*arguments))
        return chosen[-1]

    with mock.patch.object(ladder_giving, "choose_ladder", noting):
        yield chosen


def choosing_ladders(recorded):
    """A ladder's shape is the sender's free choice, so today's sender is given the recorded one."""
    choices = [
        (shape and Shape(*shape[:-1], tuple(shape[-1])), tuple(hash_bits), edits)
        for shape, hash_bits, edits in recorded
    ]
    return mock.patch.object(ladder_giving, "choose_ladder", side_effect=choices)


def load(path):
    """The frames of each end, and under "ladders" the ladders that the sender chose."""
    recorded = json.loads(path.read_text())
    return {"ladders": recorded.get("ladders", [])} | {
        end: [(kind, bytes.fromhex(payload), literal) for kind, payload, literal in recorded[end]]
        for end in ("near", "far")
    }


def main():
    for name, (tree, options) in RUNS_OF_0_2.items():
        if (path := FOLDER / f"0.2.0-{name}.json").exists():
            continue
        old, new = trees(tree)
        with tempfile.TemporaryDirectory() as scratch:
            source = sample_trees.plant(Path(scratch, "new"), new, new=True)
            destination = sample_trees.plant(Path(scratch, "old"), old, new=False)
            with stopped_clock(), noting_ladders() as ladders:
                frames = record("pull", options, source, destination)
        ends = (
            f'"{end}": [\n'
            + ",\n".join(json.dumps([kind, payload.hex(), mark]) for kind, payload, mark in sent)
            + "\n]"
            for end, sent in frames.items()
        )
        path.write_text("{" + ",\n".join([f'"ladders": {json.dumps(ladders)}', *ends]) + "}\n")
        print(f"{path.name}: {sum(map(len, frames.values()))} frames, {path.stat().st_size} bytes")


if __name__ == "__main__":
    sys.exit(main())
