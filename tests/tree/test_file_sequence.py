"""Files are read end to end and written back around their holes."""

import os

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from vsync_cli.tree.listing import Location
from vsync_cli.tree.path_access import PathAccess
from vsync_cli.tree.read.file_sequence import File, Files
from vsync_cli.tree.read.holes import gaps
from vsync_cli.tree.temp_files import TempWriter, is_temp, new_marks, stem_of, temp_name, temp_stem

seeded = settings(derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
RUNS = st.lists(
    st.tuples(st.sampled_from(["data", "zeros", "hole"]), st.integers(1, 9000)), max_size=6
)


def laid_out(runs):
    """Return a file's bytes, its holes, and its data."""
    whole, holes = b"", []
    for kind, size in runs:
        holes += [(len(whole), len(whole) + size)] * (kind == "hole")
        whole += os.urandom(size) if kind == "data" else bytes(size)
    return whole, tuple(holes), b"".join(whole[a:b] for a, b in gaps(tuple(holes), len(whole)))


@seeded
@given(st.lists(RUNS, max_size=4), st.data())
def test_any_range_of_files_reads_as_their_data_joined(tmp_path, layouts, choices):
    joined = b""
    with PathAccess() as access, Files() as files:
        root = access.open(bytes(tmp_path))
        for number, (whole, holes, data) in enumerate(map(laid_out, layouts)):
            (tmp_path / str(number)).write_bytes(whole)
            files.append(File(root, Location(b"", b"%d" % number), len(whole), holes))
            joined += data
        start, stop = sorted(choices.draw(st.integers(0, len(joined))) for _ in range(2))
        assert files.size == len(joined)
        assert files.read(start, stop) == joined[start:stop]


def test_what_is_missing_reads_as_zeros(tmp_path):
    (tmp_path / "short").write_bytes(b"ab")
    with PathAccess() as access, Files() as files:
        for name in b"short", b"missing", b"short":
            files.append(File(access.open(bytes(tmp_path)), Location(b"", name), 3))
        assert files.read(0, 9) == b"ab\0\0\0\0ab\0"


@seeded
@given(RUNS, st.integers(1000, 20_000), st.booleans())
def test_data_written_in_any_chunks_gives_the_file(tmp_path, runs, chunk, sparse):
    whole, holes, data = laid_out(runs)
    with open(tmp_path / "part", "wb") as part:
        writer = TempWriter(part.fileno(), len(whole), holes, sparse=sparse)
        for start in range(0, len(data), chunk):
            writer.write(data[start : start + chunk])
        writer.finish()
    assert (tmp_path / "part").read_bytes() == whole


def test_a_temporary_files_name_is_unique_and_tells_its_file():
    marks = new_marks()
    one, two = (temp_name(b"n" * 255, next(marks)) for _ in range(2))
    assert one != two
    assert is_temp(one)
    assert stem_of(one) == stem_of(two) == temp_stem(b"n" * 255) != temp_stem(b"n")
