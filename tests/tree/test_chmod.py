import stat
import subprocess

import pytest

from tests import releases
from vsync_cli.errors import UsageError
from vsync_cli.tree.attributes.chmod import parse_chmod

MODES = [0o644, 0o755, 0o600, 0o4751, 0o2070, 0o1777]
CLAUSES = """Dg+s,ug+w,Fo-w,+X D2775,F664 go= a=rX +w =r -x u=rwx,g=rx u-x,a+X g=u o=g g-o +t
u+s a+s +s u+t a-s ug=rw,o-t u=s =
D02775,F00664 0000644 u=xX Fo+s Do-s u=t g=Xt uD+w DD-x""".split()  # noqa: SIM905


@pytest.mark.parametrize("text", CLAUSES)
def test_modes_change_as_they_do_under_rsync(tmp_path, text):
    source = tmp_path / "source"
    source.mkdir()
    for mode in MODES:
        (source / f"file{mode:o}").touch()
        (source / f"folder{mode:o}").mkdir()
        for path in source.glob(f"*{mode:o}"):
            path.chmod(mode)
    subprocess.run(["rsync", "-dp", f"--chmod={text}", *source.iterdir(), tmp_path], check=True)
    chmod = parse_chmod(text)
    for path in source.iterdir():
        ours = chmod.apply(path.stat().st_mode, path.is_dir())
        assert stat.filemode(ours) == stat.filemode((tmp_path / path.name).stat().st_mode), path


@pytest.mark.parametrize("text", ["u", "q+x", "u+x,", "888", "17777", "g=ur", "DF+x", "017777"])
def test_a_malformed_mode_is_named(text):
    with pytest.raises(UsageError, match="--chmod"):
        parse_chmod(text)


def test_a_release_is_told_a_long_octal_mode_in_a_form_that_it_reads(release, tmp_path):
    (tmp_path / "src").mkdir()
    words = "pull", tmp_path / "src", tmp_path / "dst", "--chmod=D02750,F00600"
    assert releases.run(releases.TODAY, release, *words)["exit_code"] == 0
    assert stat.S_IMODE((tmp_path / "dst").stat().st_mode) == 0o2750
