"""A program on a pseudo-terminal of its own, which a test reads and types into."""

import fcntl
import os
import re
import select
import struct
import subprocess
import sys
import termios

# Opening a terminal by name makes it the controlling one of a new session.
_ADOPT = "import os, sys; os.open(os.ttyname(0), os.O_RDWR); os.execvp(sys.argv[1], sys.argv[1:])"
_PATIENCE = 60


class Terminal:
    def __init__(self, *command, columns=80, cwd=None, **environment):
        self.seen = ""
        self._raw, self._mark = b"", 0
        self._fd, far_side = os.openpty()
        fcntl.ioctl(far_side, termios.TIOCSWINSZ, struct.pack("4H", 24, columns, 0, 0))
        ignored = ("NO_COLOR", "COLUMNS", "LINES")
        inherited = {name: value for name, value in os.environ.items() if name not in ignored}
        self.process = subprocess.Popen(
            [sys.executable, "-S", "-c", _ADOPT, *map(str, command)],
            stdin=far_side,
            stdout=far_side,
            stderr=far_side,
            cwd=cwd,
            env=inherited | {"TERM": "xterm", "LC_ALL": "C.UTF-8"} | environment,
            start_new_session=True,
        )
        os.close(far_side)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        os.close(self._fd)
        self.process.kill()
        self.process.wait()

    def type(self, text):
        os.write(self._fd, text.encode())

    def expect(self, pattern):
        while not (match := re.compile(pattern).search(self.seen, self._mark)):
            assert self.read(_PATIENCE), f"no {pattern!r} in {self.seen!r}"
        self._mark = match.end()

    def read(self, seconds):
        """Read what the program prints. Return whether anything came within `seconds`."""
        try:
            chunk = select.select([self._fd], [], [], seconds)[0] and os.read(self._fd, 1 << 16)
        except OSError:  # how Linux says that the program has gone
            return False
        self._raw += chunk or b""
        self.seen = self._raw.decode(errors="replace")
        return bool(chunk)

    def finish(self):
        while self.read(_PATIENCE):
            pass
        return self.process.wait(_PATIENCE)
