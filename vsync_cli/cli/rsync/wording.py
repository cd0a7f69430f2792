"""The lines of rsync that other programs parse: its version, its totals and its errors.

They are used under the name `rsync`, and in every log.
"""

import errno
import os
import re
import stat
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

from vsync_cli import __version__
from vsync_cli.cli.arguments.option_table import TRANSFER_OPTIONS
from vsync_cli.cli.arguments.tuning_values import CHECKSUMS, COMPRESSIONS, PROTOCOL
from vsync_cli.cli.output.text import number

if TYPE_CHECKING:
    from vsync_cli.report import Report

VERSION = "3.5.0"  # the rsync whose options vsync takes

_ALWAYS = "64-bit files", "64-bit inums", "64-bit timestamps", "64-bit long ints", "socketpairs"
_CAPABILITIES = {  # and the option that each stands for
    "symlinks": "--links",
    "symtimes": "--times",
    "hardlinks": "--hard-links",
    "hardlink-specials": "--hard-links",
    "hardlink-symlinks": "--hard-links",
    "IPv6": "--ipv6",
    "atimes": "--atimes",
    "batchfiles": "--write-batch",
    "inplace": "--inplace",
    "append": "--append",
    "ACLs": "--acls",
    "xattrs": "--xattrs",
    "secluded-args": "--secluded-args",
    "iconv": "--iconv",
    "prealloc": "--preallocate",
    "stop-at": "--stop-at",
    "crtimes": "--crtimes",
}
_CAUSES = {
    1: "syntax or usage error",
    2: "protocol incompatibility",
    3: "errors selecting input/output files, dirs",
    4: "requested action not supported",
    11: "error in file IO",
    12: "error in rsync protocol data stream",
    13: "errors with program diagnostics",
    14: "error in IPC code",
    20: "received SIGINT, SIGTERM, or SIGHUP",
    22: "error allocating core memory buffers",
    23: "some files/attrs were not transferred (see previous errors)",
    24: "some files vanished before they could be transferred",
    25: "the --max-delete limit stopped deletions",
    30: "timeout in data send/receive",
    40: "the destination differs from the source",
    126: "remote command could not be run",
    127: "remote command not found",
}
_KINDS = {stat.S_IFREG: "reg", stat.S_IFDIR: "dir", stat.S_IFLNK: "link"}
_KINDS |= {stat.S_IFCHR: "dev", stat.S_IFBLK: "dev"}
_REWORDED = {
    r"(.*) vanished before it could be read\.": 'file has vanished: "{0}"',
    r"--max-delete was reached, so (.*) more .*": (
        "Deletions stopped due to --max-delete limit ({0} skipped)"
    ),
    r"cannot use (--\w+-dest) (.*): No such file or directory\.": "{0} arg does not exist: {1}",
    r"nothing was deleted, because some of the source .*": (
        "IO error encountered -- skipping file deletion"
    ),
    r"cannot read (?!the (?:far )?list )(.*): No such file or directory\.": (
        'rsync: [sender] link_stat "{0}" failed: No such file or directory (2)'
    ),
    r"cannot follow the symlink (.*): No such file or directory\.": (
        'symlink has no referent: "{0}"'
    ),
}


def _capabilities() -> dict[str, bool]:
    names = {name for option in TRANSFER_OPTIONS for name in option.names}
    return {word: option in names for word, option in _CAPABILITIES.items()}


def version_lines() -> Iterator[str]:
    from textwrap import wrap

    words = [*_ALWAYS, *(word if has else f"no {word}" for word, has in _capabilities().items())]
    unbroken = ", ".join(word.replace(" ", "_") for word in words)
    yield f"rsync  version {VERSION}  protocol version {PROTOCOL}"
    yield f"This is vsync {__version__}, started under the name rsync."
    yield "Capabilities:"
    for line in wrap(unbroken, 72, break_on_hyphens=False):
        yield "    " + line.replace("_", " ")
    yield from ("Checksum list:", "    " + " ".join(CHECKSUMS))
    yield from ("Compress list:", "    " + " ".join(COMPRESSIONS))
    yield ""
    yield "What vsync does not do is handed to the next rsync on PATH. See: man vsync"


def version_fields() -> dict[str, object]:
    """Return the fields that -VV prints as JSON."""
    return {
        "program": "rsync",
        "version": VERSION,
        "protocol": f"{PROTOCOL}.0",
        "vsync": __version__,
        "capabilities": dict.fromkeys(["file_bits", "inum_bits", "timestamp_bits"], 64)
        | {word.replace("-", "_"): has for word, has in _capabilities().items()},
        "checksum_list": CHECKSUMS,
        "compress_list": COMPRESSIONS,
    }


def trouble_line(message: str, *, is_failure: bool = True) -> str:
    """Return a message in rsync's words.

    Callers take the prefix `rsync:` for a failure, and know the cause by the errno at the end.
    """
    for pattern, wording in _REWORDED.items():
        if match := re.fullmatch(pattern, message, re.DOTALL):
            return wording.format(*match.groups())
    what, _, why = message.rpartition(": ")
    words = re.sub(r"( \(see ulimit -\w\))?\.$", "", why)
    for code in errno.errorcode:
        if what and words == os.strerror(code):
            message = f"{what}: {words} ({code})"
            break
    return "rsync: " * is_failure + message


def exit_line(code: int, role: str) -> str:
    gravity = "warning" if code == 24 else "error"
    cause = _CAUSES.get(code, "unexplained error")
    return f"rsync {gravity}: {cause} (code {code}) at vsync({__version__}) [{role}={VERSION}]"


def opening_line(is_receiving: bool, *, is_incremental: bool) -> str:
    if is_incremental:
        return f"{'receiving' if is_receiving else 'sending'} incremental file list"
    return f"{'receiving' if is_receiving else 'building'} file list ... done"


def kind_of(mode: int) -> str:
    return _KINDS.get(stat.S_IFMT(mode), "special")


class Totals:
    """What rsync counts and a Report does not."""

    def __init__(self) -> None:
        self.listed, self.created, self.deleted = Counter[str](), Counter[str](), Counter[str]()
        self.target_size = 0  # of the symlinks' targets
        self.listing_seconds = 0.0

    def stats_lines(self, report: "Report", units: int, *, dry_run: bool) -> Iterator[str]:
        literal = min(report.literal_size, report.updated_size)  # an unpacked file may have more
        matched = 0 if dry_run else report.updated_size - literal
        yield f"Number of files: {_by_kind(self.listed, units)}"
        yield f"Number of created files: {_by_kind(self.created, units)}"
        yield f"Number of deleted files: {_by_kind(self.deleted, units)}"
        yield f"Number of regular files transferred: {number(report.files_updated, min(units, 1))}"
        yield f"Total file size: {number(report.total_size + self.target_size, units)} bytes"
        yield f"Total transferred file size: {number(report.updated_size, units)} bytes"
        yield f"Literal data: {number(literal, units)} bytes"
        yield f"Matched data: {number(matched, units)} bytes"
        yield f"File list size: {number(report.bits.get('listing', 0) // 8, units)}"
        yield f"File list generation time: {self.listing_seconds:.3f} seconds"
        yield "File list transfer time: 0.000 seconds"
        yield f"Total bytes sent: {number(report.bytes_sent, units)}"
        yield f"Total bytes received: {number(report.bytes_received, units)}"

    def closing_lines(
        self, report: "Report", units: int, seconds: float, *, dry_run: bool
    ) -> Iterator[str]:
        sent, received = report.bytes_sent, report.bytes_received
        size, rate = report.total_size + self.target_size, (sent + received) / max(seconds, 1e-3)
        speed = number(int(rate), units) if units > 1 and rate >= 1024 else _decimal(rate, units)
        yield (
            f"sent {number(sent, units)} bytes  received {number(received, units)} bytes  "
            f"{speed} bytes/sec"
        )
        speedup = _decimal(size / max(sent + received, 1), units)
        yield f"total size is {number(size, units)}  speedup is {speedup}{' (DRY RUN)' * dry_run}"

    def log_line(self, report: "Report") -> str:
        return (
            f"sent {report.bytes_sent} bytes  received {report.bytes_received} bytes  "
            f"total size {report.total_size + self.target_size}"
        )


def _decimal(value: float, units: int) -> str:
    return f"{value:,.2f}" if units else f"{value:.2f}"


def _by_kind(counts: Counter[str], units: int) -> str:
    kinds = (kind for kind in ("reg", "dir", "link", "dev", "special") if counts[kind])
    parts = ", ".join(f"{kind}: {number(counts[kind], min(units, 1))}" for kind in kinds)
    return number(counts.total(), min(units, 1)) + (f" ({parts})" if parts else "")
