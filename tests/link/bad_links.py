"""Runs the real command through the stand-in for ssh that misbehaves."""

import json
import subprocess
import sys
from pathlib import Path

from tests.scenarios.runs import Outcome, placed
from tests.sshd import VSYNC


class BadLink:
    """It works in the current folder. `bad_ssh.py` says what a plan may hold."""

    def __init__(self, *plans):
        (folder := Path("link").absolute()).mkdir()
        (folder / "plan").write_text(json.dumps(plans))
        self.rsh = f"{sys.executable} -IS {Path(__file__).with_name('bad_ssh.py')} {folder}"
        self._folder = folder

    def command(self, way, *options, far=VSYNC, source="src/"):
        operands = placed(way, [source], "dst/")
        return [VSYNC, "-a", "-e", self.rsh, f"--remote-vsync={far}", *options, *operands]

    def sync(self, way, *options, **settings):
        command = self.command(way, "--json", *options, **settings)
        ran = subprocess.run(command, capture_output=True, text=True, timeout=120)
        return Outcome(ran.returncode, ran.stdout, ran.stderr)

    @property
    def logins(self):
        return (self._folder / "logins").stat().st_size

    def crossed(self, way="*"):
        return sum(int(path.read_text() or 0) for path in self._folder.glob(f"[0-9]*.{way}"))
