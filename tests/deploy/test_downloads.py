"""The cache, and the checks on what enters it."""

import hashlib
import io
import json
import os
import shutil
import subprocess
import tarfile
import threading
import zipfile
from contextlib import contextmanager
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import pytest

from tests.deploy.stocked_cache import this_platform
from vsync_cli.deploy import small_python
from vsync_cli.deploy.downloads import Cache, Unavailable
from vsync_cli.deploy.elf import libraries_named, stripped
from vsync_cli.deploy.needed_modules import needed_modules


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """Return a cache that is empty but for py-rattler."""
    rattler = Cache(print).tool("py-rattler")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    (tmp_path / "vsync").mkdir()
    (tmp_path / "vsync" / rattler.name).symlink_to(rattler)
    return Cache(print)


def test_a_cache_entry_is_made_once_and_again_if_it_is_damaged(cache):
    made = []

    def entry():
        def fill(folder):
            made.append((folder / "file").write_text("right"))

        return cache.entry("thing", 1, "making", fill) / "file"

    assert (entry() == entry(), len(made)) == (True, 1)
    entry().write_text("wrong")
    assert (entry().read_text(), len(made)) == ("right", 2)


def test_a_cache_entry_that_another_setup_finishes_first_is_kept(cache, monkeypatch):
    def entry(maker):
        return cache.entry("thing", 1, "making", lambda folder: (folder / maker).touch())

    def overtaken(path, target):
        monkeypatch.setattr(Path, "rename", rename)
        entry("theirs")
        return rename(path, target)

    rename = Path.rename
    monkeypatch.setattr(Path, "rename", overtaken)
    monkeypatch.setattr(shutil, "rmtree", partial(removing, shutil.rmtree, removed := []))
    assert (entry("ours") / "theirs").exists() and entry("ours") not in removed


def removing(rmtree, removed, path, **how):
    removed.append(path)
    rmtree(path, **how)


def test_a_tool_with_another_digest_is_refused(cache, tmp_path, monkeypatch):
    pins = Path(small_python.__file__).with_name("tools.txt").read_text()
    name = "ziglang-" + pins.partition("ziglang==")[2].split()[0]
    with zipfile.ZipFile(tmp_path / f"{name}-py3-none-any.whl", "w") as wheel:
        wheel.writestr(f"{name}.dist-info/WHEEL", "Wheel-Version: 1.0\n")
    monkeypatch.setenv("PIP_FIND_LINKS", str(tmp_path))
    with pytest.raises(Unavailable, match=r"Got +[0-9a-f]{64}"):
        cache.tool("ziglang")


@contextmanager
def channel(folder, *, is_honest):
    """Serve a conda channel with one small package, and yield its address."""
    version, subdir = f"{small_python.VERSION}.0", small_python._SUBDIRS[os.uname().machine]
    build = "0_cp" + small_python.VERSION.replace(".", "")
    package = folder / subdir / f"python-{version}-{build}.tar.bz2"
    package.parent.mkdir(parents=True)
    with tarfile.open(package, "w:bz2") as archive:
        archive.addfile(tarfile.TarInfo("proof"), io.BytesIO())
    digest = hashlib.sha256(package.read_bytes() + b"!" * (not is_honest)).hexdigest()
    record = {"name": "python", "version": version, "build": build, "build_number": 0}
    record |= {"depends": [], "sha256": digest, "subdir": subdir}
    (folder / "noarch").mkdir()
    for place, packages in (subdir, {package.name: record}), ("noarch", {}):
        (folder / place / "repodata.json").write_text(json.dumps({"packages": packages}))
    with HTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)
    ) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def test_a_python_is_taken_only_with_the_digest_of_its_index(cache, tmp_path, monkeypatch):
    with channel(tmp_path / "false", is_honest=False) as address:
        monkeypatch.setenv("VSYNC_CONDA_CHANNEL", address)
        with pytest.raises(Unavailable, match="does not have the digest"):
            small_python.whole_python(this_platform(), cache)
    assert not list(tmp_path.glob("vsync/python-*"))
    with channel(tmp_path / "true", is_honest=True) as address:
        monkeypatch.setenv("VSYNC_CONDA_CHANNEL", address)
        assert (small_python.whole_python(this_platform(), Cache(print)) / "proof").exists()


def test_a_stripped_program_is_smaller_and_still_runs(tmp_path):
    whole = Path("/bin/sh").read_bytes()
    (tmp_path / "sh").write_bytes(less := stripped(whole))
    (tmp_path / "sh").chmod(0o755)
    assert len(less) < len(whole) and "libc.so.6" in libraries_named(less)
    assert subprocess.check_output([tmp_path / "sh", "-c", "echo yes"]) == b"yes\n"


def test_only_imports_that_run_at_loading_are_followed():
    text = """
import a, b.c as d
try:
    from . import e, unwanted
except ImportError:
    from ..f import (g)
class Thing:
    def method(
        self,
    ):
# a comment
        import lazy
    import h
if __name__ == "__main__":
    import tool
"""
    found = needed_modules(["p.q"], {"p.q": (text, "p.q")}.get, but={"p.q.unwanted"})
    assert found == {"p", "p.q", "a", "b", "b.c", "p.q.e", "p.f", "h"}
