"""What a push or a pull says and does about a far end that is missing, or older than this one.

Nothing is installed unless the user gave --setup or typed a yes.
"""

import os
import sys
from contextlib import suppress

from vsync_cli import __version__
from vsync_cli.cli.arguments.invocation import Invocation
from vsync_cli.cli.output.messages import Messages
from vsync_cli.protocol.abilities import Feature

_GAINS = {
    Feature.LADDER: "far fewer bytes on slow or distant links",
    Feature.INSTALMENTS: "databases and disk images mended by Reed-Solomon, in one round",
    Feature.VIEWS: "syncing gzip and zip files by their contents",
    Feature.CODECS: "syncing programs, images and packages at the price of a patch",
    Feature.SHOWING: "more of rsync's options, such as -X, --backup and --inplace",
}


def set_up_if_wanted(invocation: Invocation, messages: Messages) -> bool:
    """Install vsync on a host that has none, if the user wants it. Return whether it was."""
    host, settings, screen = invocation.route.host, invocation.settings, messages.screen
    if not host or "copy_as" in settings:  # that user lacks root's ssh keys
        return False
    is_ordered = settings.get("setup") and not (
        settings.get("dry_run") or settings.get("verify_only")
    )
    if not is_ordered:
        if settings.get("setup") is False or messages.is_rsync or not _can_ask():
            return False
        screen.warn(
            f"{host} has no vsync. {__version__} can be installed in ~/.local/share/vsync",
            "there, without root, and with a small Python if it has none that will do.",
            "This machine may download parts for it first.",
            f"`vsync setup --remove {host}` undoes it.",
        )
        screen.write(sys.stderr, "Install it, and go on? [y/N] ")
        if os.read(0, 1024).strip().lower() not in (b"y", b"yes"):
            return False
    from vsync_cli.deploy.host_setup import setup

    tell = (lambda _: None) if invocation.display.quiet else screen.warn
    messages.link = None  # it is too late to hand the job to rsync
    tell(setup(host, rsh=invocation.rsh, if_missing=True, tell=tell, relay=screen.relay))
    return True


def _can_ask() -> bool:
    """Whether the user can be asked. A background job would be stopped by reading a terminal."""
    if not (os.isatty(0) and os.isatty(2)):
        return False
    with suppress(OSError):  # it is not the controlling terminal, and so anyone may read it
        return os.tcgetpgrp(0) == os.getpgrp()
    return True


def mention_gains(lacking: int, invocation: Invocation, messages: Messages) -> None:
    """Say what a newer far end would bring, once for each far end and version of ours.

    An empty file in the cache records that it was said.
    """
    gains = [f"  {gain}" for feature, gain in _GAINS.items() if feature & lacking]
    host = invocation.route.host
    if not (gains and host and os.isatty(2)) or invocation.display.quiet or messages.is_rsync:
        return
    from vsync_cli.cache import entry_for

    mark = entry_for("told", (__version__, host, invocation.rsh, invocation.program))
    if not mark.exists():
        messages.screen.warn(
            f"{host} has an older vsync. `vsync setup {host}` would bring:", *gains
        )
        with suppress(OSError):
            mark.parent.mkdir(0o700, parents=True, exist_ok=True)
            mark.touch()
