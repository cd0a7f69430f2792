"""On random trees, filters and mixes of options, vsync does what rsync does."""

from stat import S_IFDIR

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.scenarios.oracle import assert_like_rsync
from tests.scenarios.runs import WAYS
from tests.scenarios.trees import NEW, OLD, file, folder, node, symlink

# So few names, contents and times that the two trees often agree, and often nearly do.
NAMES = st.sampled_from(["a", "b", "a.o", "c d"])
TIMES = st.sampled_from([OLD, NEW, NEW + 1])
LEAVES = st.one_of(
    st.builds(
        file,
        st.sampled_from([b"", b"one", b"two", b"three" * 40]),
        time=TIMES,
        mode=st.sampled_from([0o644, 0o600, 0o775]),
    ),
    st.builds(file, st.sampled_from([b"one", b"two"])),
    st.builds(symlink, st.sampled_from(["nowhere", "x/y"]), time=TIMES),
    st.builds(node, time=TIMES),
)
FOLDERS = st.builds(folder, st.sampled_from([0o755, 0o700]), time=TIMES)

PATTERNS = ["a", "/a", "b/", "*.o", "/b/*", "a/**", "b/***", "*/", "?", "[ab]/a*", "/*/b", "**/a.o"]
RULES = st.builds("--filter={} {}".format, st.sampled_from("--++PH"), st.sampled_from(PATTERNS))
BASES = st.sampled_from(["-a", "-a", "-a", "-r", "-rlt", "-rlpD", "-dlptD"])
CHOICES = [
    ["--delete", "--delete-excluded", "--delete-after", "--delete-delay"],
    ["-c", "-I", "--size-only", "--modify-window=1"],
    ["-u", "--existing", "--ignore-existing"],
    *(["-O"], ["-n"], ["-R"], ["--max-size=3"], ["--chmod=go-rx"], ["--delay-updates"], ["-W"]),
]
EXTRAS = st.tuples(*(st.sampled_from([None] * (len(some) + 1) + some) for some in CHOICES))


@st.composite
def trees(draw, path, depth=2):
    entries = {path: draw(FOLDERS)}
    for name in sorted(draw(st.sets(NAMES, min_size=path == "src", max_size=4))):
        if depth and draw(st.booleans()):
            entries |= draw(trees(f"{path}/{name}", depth - 1))
        else:
            entries[f"{path}/{name}"] = draw(LEAVES)
    return entries


def without_known_differences(source, destination, options):
    """docs/rsync.md has these two: a folder in the way that holds a protected name, and a file
    in a folder's way under --ignore-existing."""
    has_rules = any(option.startswith("--filter") for option in options)
    dropped = []
    for path, old in destination.items():
        new = source.get(path.replace("dst", "src"), old)
        if old.kind != new.kind and (
            (old.kind == S_IFDIR and has_rules)
            or (new.kind == S_IFDIR and "--ignore-existing" in options)
        ):
            dropped.append(path + "/")
    return {p: old for p, old in destination.items() if not (p + "/").startswith(tuple(dropped))}


@settings(
    max_examples=100, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
@given(
    way=st.sampled_from(WAYS),
    source=trees("src"),
    destination=trees("dst"),
    base=BASES,
    extras=EXTRAS,
    rules=st.lists(RULES, max_size=3),
)
def test_vsync_and_rsync_agree(work, way, source, destination, base, extras, rules):
    options = ["-i", "--force", base, *filter(None, extras), *rules]
    tree = source | without_known_differences(source, destination, options)
    assert_like_rsync(way, tree, options, ["src/./"])
