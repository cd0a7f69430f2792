"""First pushes through a real sshd, to logins that are shut into a root with a few packages.

Each login has namespaces of its own, so that qemu is registered for it alone.
"""

import gzip
import json
import lzma
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
import zlib
from contextlib import chdir
from pathlib import Path

from tests import sample_trees
from tests.databases.programs import Program, create, insert, rows
from tests.deploy.test_host_setup import USE_SQLITE_AND_LZMA
from tests.sshd import VSYNC, Account, running_sshd
from tests.views.programs import AARCH64, X86_64, made_up_program
from tests.views.samples import prose, tarred, zipped
from tests.watch.watching import started
from vsync_cli.deploy import conda_fetch
from vsync_cli.deploy.downloads import Cache, run_python

OLD_GLIBC = "sysroot_linux-64"  # conda-forge's package of CentOS 7's libraries
HOSTS = {  # the processor, the packages, and what setup must say
    "python": ("amd64", "busybox python3", "for Python 3"),
    "bare": ("amd64", "busybox", "a Python and wheels"),
    "glibc-2.17": ("amd64", f"busybox-static {OLD_GLIBC}", "a Python and wheels"),
    "arm-python": ("arm64", "busybox python3", "by cross-compiling it, and sending it with wheels"),
    "arm-bare": ("arm64", "busybox", "by cross-compiling it, and sending it with a Python"),
    "musl": ("amd64", "busybox-static musl", "it uses musl"),
}
AARCH64_ELF = r"\x7fELF\x02\x01\x01" + r"\x00" * 9 + r"\x02\x00\xb7\x00"
ANY_ABI_OR_TYPE = r"\xff" * 7 + r"\x00" + r"\xff" * 8 + r"\xfe\xff\xff\xff"
ENTER = f"""
mount -t binfmt_misc none /proc/sys/fs/binfmt_misc
printf %s ':arm:M::{AARCH64_ELF}:{ANY_ABI_OR_TYPE}:/usr/bin/qemu-aarch64-static:F' \\
    >/proc/sys/fs/binfmt_misc/register
mount --rbind /dev "$1/dev"
mount --rbind /proc "$1/proc"
exec env -i HOME=/home PATH=/bin:/usr/bin /usr/sbin/chroot "$1" sh -c "cd && $SSH_ORIGINAL_COMMAND"
"""
TOOLS = "sh cat chmod dd mkdir rm rmdir uname wc gzip xz"  # no tar


def make_root(root, architecture, packages):
    for name in "dev", "proc", "home", "bin", "tmp":
        (root / name).mkdir(parents=True)
    apt = root.parent.parent / f"apt-{architecture}"
    settings = {"APT::Architecture": architecture, "APT::Architectures": architecture}
    settings |= {"Dir::State": apt, "Dir::State::status": os.devnull, "APT::Sandbox::User": "root"}
    settings |= {"Dir::Cache": root.parent}
    command = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in settings.items())]
    (root.parent / "archives/partial").mkdir(parents=True)
    if not apt.exists():
        (apt / "lists/partial").mkdir(parents=True)
        subprocess.run([*command, "update"], check=True)
    debs = [name for name in packages if name != OLD_GLIBC]
    subprocess.run([*command, "install", "-d", "--no-install-recommends", *debs], check=True)
    for package in root.parent.glob("archives/*.deb"):
        if not package.name.startswith(("tar_", "dpkg_")):
            subprocess.run(["dpkg-deb", "-x", package, root], check=True)
    if OLD_GLIBC in packages:
        words = root, "conda-forge", "linux-64", "2.17", f"{OLD_GLIBC} 2.17.*", OLD_GLIBC
        run_python(conda_fetch.__file__, *words, env={"PYTHONPATH": Cache(str).tool("py-rattler")})
        (root / "lib64").symlink_to("x86_64-conda-linux-gnu/sysroot/lib64")
    busybox = next(path for path in ("bin/busybox", "usr/bin/busybox") if (root / path).exists())
    for tool in TOOLS.split():
        (root / "bin" / tool).symlink_to(f"/{busybox}")


def first_push(far, source, root):
    """Push to an empty home with --setup. Return the process, and how long it took."""
    shutil.rmtree(root / "home")
    (root / "home").mkdir()
    began = time.monotonic()
    ran = far.vsync("push", "--setup", f"{source}/", "far:copy")
    return ran, time.monotonic() - began


def is_same(one, other):
    return not subprocess.run(["diff", "-r", "--no-dereference", one, other]).returncode


def megabytes(folder):
    return sum(path.lstat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6


def check_databases(far, home):
    """Have the far Python take a snapshot, and then overwrite a database that is open."""
    create(home / "live")
    with Program(home / "live", insert("logged")) as program:
        ran = far.vsync("pull", "--sqlite", "far:live", copy := far.folder / "live")
        assert (ran.stderr, rows(copy)) == ("", {"old": 50, "logged": 1}), ran.stderr
        program.tell("delete from t")
        ran = far.vsync("push", "--sqlite", copy, "far:live")
        assert (ran.stderr, program.tell("select count(*) from t")) == ("", [(51,)]), ran.stderr


def check_remember_and_watch(far, home):
    """Have the far Python keep copies, make and apply patches, and hear of changes."""
    data = os.urandom(200_000)
    for verb, source, destination in ("push", far.folder, home), ("pull", home, far.folder):
        (source / verb).mkdir()
        operands = [f"{far.folder}/{verb}/", f"far:{verb}/"][:: 1 if verb == "push" else -1]
        for version in data, b"new" + data:
            (source / verb / "file").write_bytes(version)
            ran = far.vsync(verb, "--remember", "--json", *operands)
        assert json.loads(ran.stdout)["bits"]["patch"] < 800, ran.stdout
        with (
            chdir(far.folder),
            started([VSYNC, verb, "-e", far.rsh, "--watch", *operands]) as watch,
        ):
            for number in range(2, 4):
                (source / verb / "file").write_bytes(version := bytes(number) + data)
                watch.until(lambda number=number: len(watch.lines) == number, patience=15)
                assert (destination / verb / "file").read_bytes() == version
            assert (watch.stop(), watch.err) == (0, "")


def check_views(far, home):
    """Have the far end open and rebuild a member of each codec, as sender and as receiver."""

    def image(edits):
        text = b"edited" * edits + prose(0, 200_000)
        programs = (made_up_program(0, 900, machine, edits) for machine in (X86_64, AARCH64))
        packed = zlib.compress(text[::2]), zipped([text[::3]]), lzma.compress(text)
        return tarred(gzip.compress(tarred(*programs)), *packed)

    near = far.folder / "image"
    for words, source, target in (
        (("push", near, "far:image"), near, home / "image"),
        (("pull", "far:image", near), home / "image", near),
    ):
        source.write_bytes(new := image(2))
        target.write_bytes(image(0))
        report = json.loads(far.vsync(*words, "-c", "--rounds=max", "--json").stdout)
        assert (target.read_bytes(), report["files_repaired"]) == (new, 0)
        assert report["bits"]["address"] and report["unpacking_saved"] > 0.9 * len(new), report


def check(name, far, old, new):
    """Set up and test one kind of host. Return its row of the table."""
    architecture, packages, expected = HOSTS[name]
    root, cache = far.folder / "root", far.folder / "cache"
    make_root(root, architecture, packages.split())
    (far.folder / "enter").write_text(ENTER)
    enter = ["/usr/bin/unshare", "-Urm", "sh", "-e", f"{far.folder}/enter", str(root)]
    far.admit(command=f"exec {shlex.join(enter)}")
    os.environ["XDG_CACHE_HOME"] = str(cache)
    ran, cold = first_push(far, old, root)
    assert expected in ran.stderr, ran.stderr
    if name == "musl":
        assert (ran.returncode, os.listdir(root / "home")) == (127, [])
        return name, "refused", "", "", "", ""
    ran, warm = first_push(far, old, root)
    assert ran.returncode == 0 and "fetching" not in ran.stderr, ran.stderr
    assert is_same(old, root / "home/copy")
    for source, rounds in (new, "1"), (old, "max"), (new, "auto"):
        again = far.vsync("push", "-c", "--delete", "--rounds", rounds, f"{source}/", "far:copy")
        assert (again.returncode, again.stderr) == (0, ""), again.stderr
        assert is_same(source, root / "home/copy")
    shutil.copytree(old, back := far.folder / "back", symlinks=True)
    assert far.vsync("pull", "-c", "--delete", "--rounds=1", "far:copy/", back).returncode == 0
    assert is_same(new, back)
    for python in root.glob("home/.local/share/vsync/lib-python-*/bin/python3"):
        use = f"/{python.relative_to(root)} -PSc {shlex.quote(USE_SQLITE_AND_LZMA)}"
        subprocess.run([*shlex.split(far.rsh), "far", f"TMPDIR=/tmp {use}"], check=True)
    check_databases(far, root / "home")
    check_remember_and_watch(far, root / "home")
    check_views(far, root / "home")
    sent = re.search(r"It took ([\d.]+ MB)", ran.stderr)[1]
    sizes = (f"{megabytes(folder):.0f} MB" for folder in (root / "home/.local", cache))
    return name, sent, *sizes, f"{cold:.0f} s", f"{warm:.1f} s"


def main(names):
    print("| host | sent | on the host | cached here | first time | from the cache |")
    print("|---|--:|--:|--:|--:|--:|")
    Account.patience = 1200
    with tempfile.TemporaryDirectory() as text, running_sshd(work := Path(text)) as port:
        os.environ["XDG_CACHE_HOME"] = str(work / "cache")
        trees = sample_trees.trees()
        old = sample_trees.plant(work / "old", trees[0], new=False)
        new = sample_trees.plant(work / "new", trees[1], new=True)
        for tree, folder in zip(trees, (old, new), strict=True):
            (folder / "text.gz").write_bytes(
                gzip.compress(tree["notes/text"] * 40 + tree["edited"])
            )
        for name in names:
            (work / name).mkdir()
            print("|", " | ".join(check(name, Account(work, port, work / name), old, new)), "|")
            shutil.rmtree(work / name)


if __name__ == "__main__":
    main(sys.argv[1:] or HOSTS)
