import re
import shlex
import subprocess

from tests.cli.test_manual import section
from tests.sshd import VSYNC


def test_the_manuals_examples_do_what_it_says(far, tmp_path, monkeypatch):
    """The examples of `vsync setup` are left out, since it has tests of its own."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("VSYNC_RSH", far.rsh)
    (tmp_path / "site/.git").mkdir(parents=True)
    for name in "data.db", "disk.img", "site/page", "site/draft.tmp", "site/.gitignore":
        (tmp_path / name).write_text("*.tmp\n")
    for line in re.findall(r"(?m)^\$ vsync (?!setup)(.*)", section("EXAMPLES")):
        subprocess.run([VSYNC, *shlex.split(line)], check=True)
    assert (tmp_path / "restored/data.db").exists()
    assert (far.home / "disk.img").exists()
    assert {path.name for path in far.home.glob("www/*")} == {".git", ".gitignore", "page"}
    assert {path.name for path in far.home.glob("src/site/*")} == {".gitignore", "page"}
    assert (far.home / "snapshots/tuesday/page").samefile(far.home / "snapshots/monday/page")
