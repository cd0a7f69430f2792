"""Mock far ends that speak the protocol well enough to be heard, and then say what they like."""

import os
import resource
from contextlib import suppress
from stat import S_IFDIR, S_IFLNK, S_IFREG

from tests.hooks import instead
from vsync_cli.errors import VsyncError
from vsync_cli.protocol.messages import hello
from vsync_cli.protocol.messages.ping import echo_ping
from vsync_cli.protocol.wire import Kind, Wire
from vsync_cli.session import far_end

FOLDER, FILE, SYMLINK = S_IFDIR | 0o755, S_IFREG | 0o644, S_IFLNK | 0o777


def playing(script):
    """Return a hook by which `script(wire)` speaks for the far end after the handshake."""

    def serve(link, *_):
        wire = Wire(link)
        wire.expect(Kind.HELLO)
        wire.tell(Kind.HELLO, hello.abilities())
        wire.listen(Kind.PING, lambda _: echo_ping(wire))
        with suppress(VsyncError):
            script(wire)
            while link.next_frame().kind != Kind.VERDICT:
                pass
        return 0

    return instead(far_end, "serve", serve)


def offer(wire, names, modes, *, sizes=(), targets=(), links=(), holes=()):
    """Offer a listing. `modes` and `sizes` give the folders first, as on the wire."""
    numbers = [b"".join(b"%d " % n for n in column) for column in (modes, sizes, links, holes)]
    targets = b"".join(target + b"\0" for target in targets)
    columns = [names, *numbers[:2], b"", b"", b"", targets, *numbers[2:]]
    inline = [list(map(len, columns)), None, b"".join(columns)]
    wire.tell(Kind.LISTING, inline, len(modes), False, [[0, b""]], [[0, b""]])


def listing(*arguments, **columns):
    return playing(lambda wire: offer(wire, *arguments, **columns))


def capped():
    """Leave an end 400 MB more memory and 10 seconds of CPU. This is a hook."""
    resource.setrlimit(resource.RLIMIT_CPU, (10, 10))
    with suppress(OSError), open("/proc/self/statm") as sizes:
        most = int(sizes.read().split()[0]) * os.sysconf("SC_PAGE_SIZE") + (400 << 20)
        resource.setrlimit(resource.RLIMIT_AS, (most, most))
