"""What a run tells its caller: items and warnings as they happen, progress, and a report."""

from collections.abc import Callable
from stat import S_ISDIR
from typing import Literal, NamedTuple

from vsync_cli.engine.interface import CODES, ProgressMap
from vsync_cli.errors import VsyncError
from vsync_cli.records import Record
from vsync_cli.tree.listing import Listing

DELETING = "*deleting  "

DISK_FULL = 11  # the exit codes of a run that reached its end
PARTIAL = 23
VANISHED = 24
DELETE_LIMIT = 25
DIFFERENT = 40


class Item(NamedTuple):
    """One change at the destination. Its names are raw bytes, not yet safe to print."""

    code: str  # rsync's eleven characters, such as ">f.st......"
    name: bytes  # below the transfer's root, which is "."; no trailing slash
    mode: int  # with the bits that give its kind
    size: int = 0
    time_ns: int = 0
    target: bytes = b""  # what a symlink points to, or with an "h" code the name it is linked to


class Detail(NamedTuple):
    """What a format may show of an item, beyond the item itself."""

    place: int = -1  # in the listing; a deleted item has none
    following: int = 0  # how many entries come after it
    entries: int = 0  # in the listing
    user: int = 0  # this and `group` are numbers on this machine
    group: int = 0
    is_linked: bool = False  # its target is another name of the same file
    old_name: bytes = b""  # in a dry run: the name that the file would be renamed from
    is_renamed: bool = False  # in a dry run: the deleted file would live on under another name


class Difference(NamedTuple):
    """One entry in which --verify-only found that the two ends differ."""

    kind: Literal["contents", "attributes", "missing", "extra"]
    name: bytes  # as in an Item
    mode: int
    attributes: tuple[str, ...] = ()  # the names of those that differ, if the entry is at both ends


class Tally(Record):
    """What a run changed, as a user would count it. No entry is counted as two kinds of change."""

    updated: int = 0  # in contents or attributes, or made; a folder only for more than its time
    new: int = 0  # those of them that did not exist
    size: int = 0  # of the files among them whose contents were updated
    renamed: int = 0  # files
    deleted: int = 0
    folders_made: int = 0


class Progress(NamedTuple):
    """Where a run stands. The link knows how many bytes have crossed it."""

    stage: Literal["listing", "comparing", "rounds", "literals", "finishing"]
    files_done: int = 0
    files: int = 0  # how many need their contents moved
    size_done: int = 0
    size: int = 0  # their total size
    name: bytes = b""  # the file whose contents are moving
    snapshot: ProgressMap | None = None  # of the conversation about contents, once there is one
    arrived: int = 0  # bytes of contents that the receiver lacked, and has now
    to_come: int = 0  # those that it still lacks, as far as is known; comparing may find some yet


def _ignore(*_: object) -> None:
    pass


class Observer(NamedTuple):
    """Callbacks of the near end. They are never called at the same time."""

    item: Callable[[Item, Detail], None] = _ignore  # only under Options.itemize
    warning: Callable[[str], None] = _ignore  # something failed; for stderr
    notice: Callable[[str], None] = _ignore  # something was skipped or made; hidden by --quiet
    progress: Callable[[Progress], None] = _ignore
    keeps_items: bool = True  # in the report too, which takes memory for each
    caution: Callable[[str], None] | None = None  # takes the warnings that are not failures
    began: Callable[[], None] = _ignore  # the far end has agreed to the run
    outdated: Callable[[int], None] = _ignore  # takes the Features that the far end lacks
    listed: Callable[[Listing], None] = _ignore  # the listing, when the run is over
    waiting: Callable[[VsyncError, float], None] = _ignore  # --retry pauses for so many seconds
    literal_sizes: dict[int, int] | None = None  # to be filled, by place in the listing
    difference: Callable[[Difference], None] = _ignore  # only under Options.verify_only


class Report(Record):
    """The outcome of a run that reached its end, though some files may have failed."""

    exit_code: int = 0  # or DISK_FULL, PARTIAL, VANISHED, DELETE_LIMIT or DIFFERENT
    entries: int = 0  # in the listing
    total_size: int = 0  # of the files in the listing
    created: int = 0
    deleted: int = 0
    files_updated: int = 0  # files that failed the quick check
    updated_size: int = 0
    files_reused: int = 0  # updated files that the receiver had whole, under any name
    files_repaired: int = 0  # updated files that failed a digest and were asked for again
    files_unpacked: int = 0  # updated files that were synced by their unpacked contents
    packed_size: int = 0  # of the members that were unpacked
    unpacking_saved: int = 0  # `packed_size`, less all that crossed the link for those files
    literal_size: int = 0  # bytes of contents sent as literals, before compression
    rounds: int = 0
    bytes_sent: int = 0  # all that crossed the link
    bytes_received: int = 0
    bits: dict[str, int] = {}  # by kind
    mended: dict[str, int] = dict.fromkeys(CODES, 0)  # edits, by the code that mended them
    items: list[Item] = []  # only under Options.itemize
    tally: Tally = Tally()
    renames: list[tuple[bytes, bytes]] = []  # old and new names; only in a dry run that itemizes
    differences: list[Difference] = []  # only under Options.verify_only
    warnings: list[str] = []


class Update(NamedTuple):
    """One run of a watch. Names are raw bytes, below the transfer's root."""

    time: float  # when it ended, in seconds since 1970
    report: Report
    overwritten: tuple[bytes, ...] = ()  # files that someone had changed at the destination
    is_first: bool = False  # of a connection, which compares everything

    @property
    def updated(self) -> list[bytes]:
        """The entries that were made or changed, but for folders whose time alone moved."""
        items = (item for item in self.report.items if item.code != DELETING and item.name != b".")
        return [it.name for it in items if not S_ISDIR(it.mode) or it.code[2:].strip(".tT ")]

    @property
    def deleted(self) -> list[bytes]:
        return [item.name for item in self.report.items if item.code == DELETING]
