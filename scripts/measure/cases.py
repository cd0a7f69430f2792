"""The benchmark's pairs: seeded data, and real releases fetched with pip. Each is built once."""

import gzip
import os
import shutil
import sqlite3
import subprocess
import sys
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from random import Random

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "vsync-benchmark")
TIMES = 1_700_000_000, 1_710_000_000
LARGE = 64_000_000

Build = Callable[[Path, Path], None]
CASES: dict[str, Build] = {}


def case(build: Build) -> Build:
    CASES[build.__name__.replace("_", "-")] = build
    return build


def folders(name: str) -> tuple[Path, Path]:
    """The old and the new."""
    return built(name, CASES[name])


def built(name: str, build: Build) -> tuple[Path, Path]:
    home = CACHE / name
    if not home.exists():
        building = home.with_suffix(".building")
        shutil.rmtree(building, ignore_errors=True)
        for side in "old", "new":
            (building / side).mkdir(parents=True)
        build(building / "old", building / "new")
        building.rename(home)
    return home / "old", home / "new"


def _stamp(old: Path, new: Path) -> None:
    for folder, time in zip((old, new), TIMES, strict=True):
        for path in folder, *folder.rglob("*"):
            os.utime(path, (time, time))


def _one_file(old: Path, new: Path, before: bytes, after: bytes) -> None:
    (old / "file").write_bytes(before)
    (new / "file").write_bytes(after)
    _stamp(old, new)


def _scatter(old: Path, new: Path, data: bytes, rng: Random, edits: list[tuple[int, int]]) -> None:
    """Each edit removes so many bytes at a random place, and puts in so many random ones."""
    rng.shuffle(edits)
    parts: list[bytes] = []
    done = 0
    for place, (removed, added) in zip(
        sorted(rng.sample(range(len(data)), len(edits))), edits, strict=True
    ):
        parts += data[done:place], rng.randbytes(added)
        done = place + removed
    _one_file(old, new, data, b"".join([*parts, data[done:]]))


def _orders(rng: Random, count: int) -> Iterator[list[object]]:
    words = ["".join(rng.choices("etaoinshrdlucmfw", k=rng.randint(3, 9))) for _ in range(4000)]
    for number in range(count):
        note = " ".join(rng.choices(words, k=rng.randint(3, 12)))
        state = rng.choice(["new", "paid", "shipped", "returned"])
        yield [number, rng.randbytes(8).hex(), state, rng.randrange(100, 99_999), note]


def _lines(rows: list[list[object]]) -> bytes:
    return "".join(",".join(map(str, row)) + "\n" for row in rows).encode()


def _release(requirement: str, *, wheel: bool) -> Path:
    folder = CACHE / "releases" / requirement
    if not any(folder.glob("*")):
        binary = "--only-binary=:all: --platform=manylinux2014_x86_64 --python-version=3.11"
        kind = binary.split() if wheel else ["--no-binary", requirement.partition("==")[0]]
        pip = [sys.executable, "-m", "pip", "-q", "download", "--no-deps", "-d", str(folder)]
        subprocess.run([*pip, *kind, requirement], check=True)
    return next(folder.iterdir())


def _django(version: str, folder: Path) -> None:
    with tarfile.open(_release(f"Django=={version}", wheel=False)) as archive:
        archive.extractall(folder, filter="data")
    (top,) = folder.iterdir()
    for path in top.iterdir():
        path.rename(folder / path.name)
    top.rmdir()


@case
def indels(old: Path, new: Path) -> None:
    """2,000 single bytes in or out of 64 MB of noise"""
    rng = Random(101)
    _scatter(old, new, rng.randbytes(LARGE), rng, [(0, 1), (1, 0)] * 1000)


@case
def substitutions(old: Path, new: Path) -> None:
    """5,000 bytes changed and 100 in or out"""
    rng = Random(102)
    _scatter(old, new, rng.randbytes(LARGE), rng, [(1, 1)] * 5000 + [(0, 1), (1, 0)] * 50)


@case
def flips(old: Path, new: Path) -> None:
    """1,000 bytes changed in 16 MB of noise, and nothing shifted"""
    rng = Random(20)
    _scatter(old, new, rng.randbytes(16_000_000), rng, [(1, 1)] * 1000)


@case
def bursts(old: Path, new: Path) -> None:
    """300 runs of up to 400 bytes in or out"""
    rng = Random(103)
    edits = [rng.choice([(0, n), (n, 0)]) for n in rng.choices(range(2, 401), k=300)]
    _scatter(old, new, rng.randbytes(LARGE), rng, edits)


@case
def shuffled(old: Path, new: Path) -> None:
    """64 MB reordered in 51 parts"""
    rng = Random(104)
    data, cuts = rng.randbytes(LARGE), sorted(rng.sample(range(LARGE), 50))
    parts = [data[a:b] for a, b in zip([0, *cuts], [*cuts, LARGE], strict=True)]
    _one_file(old, new, data, b"".join(rng.sample(parts, len(parts))))


@case
def unrelated(old: Path, new: Path) -> None:
    """all of 32 MB of noise"""
    rng = Random(105)
    _one_file(old, new, rng.randbytes(LARGE // 2), rng.randbytes(LARGE // 2))


@case
def table(old: Path, new: Path) -> None:
    """2,000 cells and 600 rows of a 25 MB CSV file"""
    rng = Random(106)
    rows = list(_orders(rng, 300_300))
    before = _lines(rows[:-300])
    for row in rng.sample(rows, 2000):
        row[3] = rng.randrange(100, 99_999)
    dropped = set(rng.sample(range(300_000), 300))
    _one_file(old, new, before, _lines([row for row in rows if row[0] not in dropped]))


@case
def database(old: Path, new: Path) -> None:
    """2,600 rows of a 59 MB SQLite file"""
    rng = Random(107)
    rows, insert = list(_orders(rng, 500_300)), "insert into orders values (?, ?, ?, ?, ?)"
    with closing(sqlite3.connect(new / "file", isolation_level="DEFERRED")) as db:
        db.execute("create table orders (id integer primary key, ref, state, cents, note)")
        db.execute("create index by_ref on orders (ref)")
        db.executemany(insert, rows[:-300])
        db.commit()
        shutil.copy(new / "file", old)
        changes = [(rng.randrange(99_999), key) for key in rng.sample(range(500_000), 2000)]
        db.executemany("update orders set cents = ? where id = ?", changes)
        db.executemany("delete from orders where id = ?", zip(rng.sample(range(500_000), 300)))
        db.executemany(insert, rows[-300:])
        db.commit()
    _stamp(old, new)


@case
def log(old: Path, new: Path) -> None:
    """500 lines added to a 30 MB log"""
    rows = list(_orders(Random(108), 350_500))
    _one_file(old, new, _lines(rows[:-500]), _lines(rows))


@case
def binary(old: Path, new: Path) -> None:
    """NumPy's 7 MB core library, 1.26.3 to 1.26.4"""
    name = "numpy/core/_multiarray_umath.cpython-311-x86_64-linux-gnu.so"
    wheels = (_release(f"numpy=={version}", wheel=True) for version in ("1.26.3", "1.26.4"))
    _one_file(old, new, *(zipfile.Path(wheel, name).read_bytes() for wheel in wheels))


@case
def tarball(old: Path, new: Path) -> None:
    """Django's 60 MB tar, 5.0.3 to 5.0.4"""
    archives = (_release(f"Django=={version}", wheel=False) for version in ("5.0.3", "5.0.4"))
    _one_file(old, new, *(gzip.decompress(archive.read_bytes()) for archive in archives))


@case
def sql_dump(old: Path, new: Path) -> None:
    """SQLite's own dump of that database"""
    for folder, source in zip((old, new), folders("database"), strict=True):
        with closing(sqlite3.connect(f"file:{source / 'file'}?immutable=1", uri=True)) as db:
            (folder / "file").write_text("\n".join(db.iterdump()))
    _stamp(old, new)


@case
def wheel(old: Path, new: Path) -> None:
    """NumPy's 18 MB wheel, 1.26.3 to 1.26.4"""
    wheels = (_release(f"numpy=={version}", wheel=True) for version in ("1.26.3", "1.26.4"))
    _one_file(old, new, *(each.read_bytes() for each in wheels))


@case
def disk_image(old: Path, new: Path) -> None:
    """Django's files in a 128 MB ext4 image, of which debugfs replaces 20"""
    tree, image = folders("tree-patch")[0], old / "file"
    search = {"PATH": os.environ["PATH"] + ":/usr/sbin:/sbin"}
    subprocess.run(
        ["mkfs.ext4", "-q", "-d", tree, image, "128M"],
        check=True,
        env=search,
        stdout=subprocess.DEVNULL,
    )
    shutil.copy(image, new)
    paths = Random(112).sample(sorted(tree.glob("django/db/**/*.py")), 20)
    script = "".join(
        f"rm {path.relative_to(tree)}\nwrite {path} {path.relative_to(tree)}\n" for path in paths
    )
    debugfs = ["debugfs", "-w", "-f", "-", str(new / "file")]
    subprocess.run(debugfs, input=script.encode(), check=True, env=search, capture_output=True)
    _stamp(old, new)


@case
def sparse(old: Path, new: Path) -> None:
    """200 small edits in 30 MB that are mostly zeros"""
    rng = Random(109)
    data = b"".join(rng.randbytes(1500) + bytes(rng.randrange(100_000)) for _ in range(600))
    _scatter(old, new, data, rng, [(rng.randrange(30), rng.randrange(30)) for _ in range(200)])


@case
def gzipped(old: Path, new: Path) -> None:
    """one byte near the start of a file that was then gzipped"""
    text = _lines(list(_orders(Random(110), 100_000)))
    versions = text, text[:500] + b"!" + text[500:]
    _one_file(old, new, *(gzip.compress(version, mtime=0) for version in versions))


@case
def tiny_files(old: Path, new: Path) -> None:
    """one field in each of 5,000 files of 250 bytes"""
    rng = Random(111)
    rows = list(_orders(rng, 15_000))
    for folder in old, new:
        for number in range(5000):
            rows[3 * number][3] = rng.randrange(100, 99_999)
            (folder / f"{number}.csv").write_bytes(_lines(rows[3 * number : 3 * number + 3]))
    _stamp(old, new)


@case
def tree_patch(old: Path, new: Path) -> None:
    """Django's 6,700 files, 5.0.3 to 5.0.4"""
    _django("5.0.3", old)
    _django("5.0.4", new)


@case
def tree_minor(old: Path, new: Path) -> None:
    """Django's files, 5.0.4 to 5.1"""
    _django("5.0.4", old)
    _django("5.1", new)


@case
def tree_renamed(old: Path, new: Path) -> None:
    """two of Django's top folders renamed"""
    tree_same(old, new)
    (new / "docs").rename(new / "manual")
    (new / "tests").rename(new / "checks")


@case
def tree_same(old: Path, new: Path) -> None:
    """nothing in Django's files"""
    _django("5.0.4", old)
    shutil.copytree(old, new, dirs_exist_ok=True)


@case
def tree_first(old: Path, new: Path) -> None:
    """a first copy of Django's files"""
    _django("5.0.4", new)
