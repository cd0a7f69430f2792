"""Records whole runs frame by frame, and plays one end's frames to a live other end.

The files beside this one hold a released protocol to its word. Add recordings for a new version
of the protocol; never replace those of a version that has been released.
"""

import json
import os
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from random import Random
from unittest import mock

from tests import sample_trees
from vsync_cli.engine.literals import Literals
from vsync_cli.engine.planners import costs, tuned
from vsync_cli.link.duplex import Link, pair
from vsync_cli.link.frames import GREETING, encode
from vsync_cli.options import Options
from vsync_cli.protocol import hello_message, link_timing
from vsync_cli.report import Observer
from vsync_cli.transfer import far_end, near_end

FOLDER = Path(__file__).parent
RUNS = {
    "pull-auto": Options(delete="during"),
    "pull-rounds-max": Options(delete="during", rounds="max"),
    "pull-rounds-1": Options(delete="during", rounds=1),
    "pull-bits": Options(delete="during", rounds=4, alphabet="bits"),
    "pull-repair": Options(checksum=True, rounds="max", check_bits=2, filters=(b"- /created",)),
    "push-first-copy": Options(whole_file=True, rounds="max", filters=(b"- /edited",)),
}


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
            getattr(near_end, direction)(links[0], *paths, options, Observer())
        assert served.result() == 0
    return frames


def fixed_seed():
    return mock.patch.object(os, "urandom", Random(0).randbytes)


def stopped_clock():
    return mock.patch.object(link_timing, "monotonic", lambda: 0.0)


@contextmanager
def many_lanes():
    """Makes `auto` spend rounds and lanes even on these small files."""
    slow = costs.Prices.of_link(0.001, 10_000, measured=True)
    with (
        mock.patch.object(link_timing.LinkMeter, "prices", lambda _: slow),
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


def load(path):
    return {
        end: [(kind, bytes.fromhex(payload), literal) for kind, payload, literal in frames]
        for end, frames in json.loads(path.read_text()).items()
    }


def main():
    old, new = sample_trees.trees()
    for name, options in RUNS.items():
        with tempfile.TemporaryDirectory() as scratch:
            source = sample_trees.plant(Path(scratch, "new"), new, new=True)
            destination = sample_trees.plant(
                Path(scratch, "old"), old if "pull" in name else {}, new=False
            )
            with stopped_clock():
                frames = record(name[:4], options, source, destination)
        ends = (
            f'"{end}": [\n'
            + ",\n".join(json.dumps([kind, payload.hex(), mark]) for kind, payload, mark in sent)
            + "\n]"
            for end, sent in frames.items()
        )
        path = FOLDER / f"v{hello_message.VERSION}-{name}.json"
        path.write_text("{" + ",\n".join(ends) + "}\n")
        print(f"{path.name}: {sum(map(len, frames.values()))} frames, {path.stat().st_size} bytes")


if __name__ == "__main__":
    sys.exit(main())
