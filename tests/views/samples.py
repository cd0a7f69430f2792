"""Seeded contents and archives, and a view taken apart."""

import io
import struct
import tarfile
import zipfile
import zlib
from random import Random
from unittest.mock import patch

from vsync_cli.views.codec import Level, Manner, Terms
from vsync_cli.views.deflate import streams
from vsync_cli.views.finding import find_members
from vsync_cli.views.plans import among, plan_view
from vsync_cli.views.repacking import repack
from vsync_cli.views.sections import ViewReader
from vsync_cli.views.unpacking import unpack

TODAY = Terms()
FLAT = Terms(depth=1)


class Held:
    """A Source in memory, which counts what is read and allows no read outside it."""

    def __init__(self, data):
        self.data, self.size, self.bytes_read = data, len(data), 0

    def read(self, start, stop):
        assert 0 <= start <= stop <= self.size
        self.bytes_read += stop - start
        return self.data[start:stop]


def prose(seed, size):
    rng = Random(seed)
    words = [bytes(rng.choices(b"etaoinshr", k=rng.randint(1, 9))) for _ in range(400)]
    weights = [1 / rank for rank in range(1, 401)]
    lines = [b" ".join(rng.choices(words, weights, k=9)) for _ in range(size // 30 + 1)]
    lines = [rng.choice(lines[:50]) if rng.random() < 0.1 else line for line in lines]
    return b"\n".join(lines)[:size]


def medley(seed, size):
    """Stretches of prose, noise, runs, few symbols and repeats from about a window back."""
    rng, data = Random(seed), b""
    while len(data) < size:
        n = rng.randint(1, size // 3 + 1)
        back = rng.choice([rng.randint(1, 5000), rng.randint(32500, 32510)])
        data += rng.choice(
            [
                prose(rng.random(), n),
                rng.randbytes(n),
                rng.randbytes(rng.randint(1, 4)) * (n // 4),
                bytes(rng.choices(b"\0\xf7\x80", k=n // 4)),
                data[-back:][: rng.randint(3, 600)],
            ]
        )
    return data[:size]


class _Unseekable(io.BytesIO):
    def seek(self, *_):
        raise OSError


def zipped(contents, levels=(6,), descriptors=False, zip64=False, comment=b""):
    """Members take the levels in turn, and None stores one."""
    out = _Unseekable() if descriptors else io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        archive.comment = comment
        for index, data in enumerate(contents):
            info = zipfile.ZipInfo(f"member{index}")
            info._compresslevel = level = levels[index % len(levels)]
            info.compress_type = zipfile.ZIP_STORED if level is None else zipfile.ZIP_DEFLATED
            with archive.open(info, "w", force_zip64=zip64) as member:
                member.write(data)
    return out.getvalue()


def understated(archive):
    """A zip whose directory claims that its last member unpacks to only 1,000 bytes."""
    at = archive.rindex(b"PK\1\2") + 24
    return archive[:at] + struct.pack("<I", 1000) + archive[at + 4 :]


def empty_image(segments):
    """A gzip file of so many times 4 MiB of zeros. Its CRC is wrong, which no view minds."""
    packer = zlib.compressobj(wbits=-zlib.MAX_WBITS)
    zeros = packer.compress(bytes(1 << 20)) + packer.flush(zlib.Z_FULL_FLUSH)
    trailer = struct.pack("<II", 0, (segments << 22) % 2**32)
    return b"\x1f\x8b\x08" + bytes(7) + zeros * 4 * segments + packer.flush() + trailer


def members(data, terms=TODAY):
    return [each for each in find_members(Held(data), Level(terms)) if each.key is not None]


def plan_of(data, keys=None, terms=TODAY, **options):
    source, level = Held(data), Level(terms)
    return plan_view(source, among(find_members(source, level), keys), level, **options)


def chunks_of(data, method=None, keys=None, terms=FLAT, goal=streams.GOAL, plan=None, **options):
    """A view, whose outermost streams are opened by `method` if that is given."""
    opened = (plan or plan_of(data, keys, terms)).members
    if method is not None:
        opened = [each._replace(manner=Manner(method)) for each in opened]
    with patch.object(streams, "GOAL", goal):
        return list(unpack(Held(data), opened, Level(terms), **options))


def view_of(*arguments, **options):
    return b"".join(chunks_of(*arguments, **options))


def round_trip(data, method=None, keys=None, terms=FLAT, **options):
    view = view_of(data, method, keys, terms, **options)
    assert b"".join(repack([view], len(data), terms)) == data
    return view


def opened(data, terms=TODAY, **options):
    """The view with all that can be opened, at any depth. It must give the file back."""
    return round_trip(data, terms=terms, **options)


def tarred(*contents):
    with tarfile.open(fileobj=(out := io.BytesIO()), mode="w") as archive:
        for index, data in enumerate(contents):
            info = tarfile.TarInfo(f"member{index}")
            info.size = len(data)
            archive.addfile(info, io.BytesIO(data))
    return out.getvalue()


def segments(view):
    """Each flat segment's method, pieces, corrections and body."""
    from vsync_cli.views._kernels import Rebuilder

    reader, rebuilder = ViewReader([view], len(view)), Rebuilder()
    while reader.more():
        last = reader.take(1)[0] != streams.FLAT
        if last:
            reader.take(reader.number(len(view)))
        while not last:
            method = reader.take(1)[0]
            parts = [reader.take(n) for n in [reader.number(len(view)) for _ in range(3)]]
            last = rebuilder.write(method, *parts)[1]
            yield method, *parts


def recipe_size(view):
    return sum(len(pieces) + len(corrections) for _, pieces, corrections, _ in segments(view))
