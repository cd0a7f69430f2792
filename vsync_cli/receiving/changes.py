"""The values that pass from plan to fetch and commit, and the interfaces that they are given."""

import errno
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from enum import Enum, auto
from typing import Protocol

from vsync_cli.engine.interface import Kept, Overwriter
from vsync_cli.item_flags import Flag
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.receiving.hashing import SummarizedBasis
from vsync_cli.report import PARTIAL
from vsync_cli.tree.listing import Location
from vsync_cli.tree.read.file_sequence import File, Files


class Action(Enum):
    KEEP = auto()  # the entry is as it should be
    ADJUST = auto()  # set the attributes that differ
    RENEW = auto()  # the contents are right: give the file all that a fresh write would
    MAKE_FOLDER = auto()
    MAKE_SPECIAL = auto()  # a symlink, a device, a FIFO or a socket
    LINK_BASIS = auto()  # make a hard link to the basis, which is in --link-dest
    LINK_LEADER = auto()  # make a hard link to the leader, another name of the same source
    FOLLOW_LEADER = auto()  # the leader is another name of this file, and is updated in place
    OMIT = auto()  # leave the entry out, because --compare-dest has it
    COPY = auto()  # copy the basis, which has the right contents
    MOVE = auto()  # take over the basis, which has the right contents and is losing its name
    FETCH = auto()  # get the contents from the sender, working from the basis if there is one


class OldEntry(NamedTuple):
    """An entry of the destination that is to go."""

    location: Location
    mode: int
    size: int = 0  # of a file's contents
    inode: tuple[int, int] | None = None  # of a file that has other names
    is_shown: bool = True  # False for a temporary file, or one that another kind replaces


class Change(NamedTuple):
    """What is to be done about one listed entry."""

    entry: int  # its index in the listing
    location: Location  # below the destination
    action: Action
    flags: Flag
    old_mode: int = 0  # of the entry that has the name now; 0 if none has
    old_size: int = 0  # of the entry that has the name now, if that is a file
    needs_backup: bool = False  # under --backup: the old entry is a version that is being lost
    basis: File | None = None
    relative: File | None = None  # an old file that may be this one, packed or unpacked
    digest: bytes | None = None  # of the source, if the sender was asked
    stamp: int = 0  # the basis's stamp when it was found to have `digest`
    if_same: tuple[Action, Flag] | None = None  # what to do if the basis proves right
    may_move: bool = False  # a copy may become a move, if space is short
    is_basis_deleted: bool = False  # the basis of a move is extraneous, and not replaced
    leader: int | None = None  # an index in the listing
    obstacles: tuple[OldEntry, ...] | None = None  # what must go first, if the kind changes
    is_in_place: bool = False


class Deletions(NamedTuple):
    entries: Sequence[OldEntry] = ()  # each folder comes after its contents
    past_limit: int = 0  # further entries that --max-delete spares
    is_asked_for: bool = False
    is_final: bool = True  # False if rule files that arrive in this run may change the entries


class Spares(Protocol):
    """Old files that are no change's basis, yet may hold some of what is wanted."""

    def worth_searching(self, size: int) -> Sequence[File]: ...

    def of_size(self, size: int, like: Location) -> File | None: ...


class Plan(NamedTuple):
    changes: Sequence[Change]  # in the listing's order
    kept: Sequence[Change]  # entries that are right, if they are to be shown or their sources go
    refused: Mapping[Change, OSError | None]  # what cannot be done, with any cause not yet reported
    deletions: Deletions
    leftovers: Mapping[Location, Location | None]  # temporary files, each with its file if known
    snapshot_parts: Mapping[int, File]  # by entry: what a stopped run left in a snapshot
    rivals: frozenset[Location]  # names that a case-blind disk may take for one another
    respellings: Sequence[tuple[Location, Location]]  # renames that only change a name's spelling
    old_digests: Mapping[File, tuple[bytes, int]]  # digest and stamp of each old file read so far
    spares: Spares | None  # None if files are fetched whole


class Comparison(NamedTuple):
    """The sender's digest of a file, beside the digest of the old file that it may equal."""

    digest: bytes
    old_digest: bytes
    old_stamp: int


class Writer(Protocol):
    """Takes one file's contents. No method raises: after an error the writer only hashes."""

    @property
    def error(self) -> OSError | None: ...

    def write(self, data: bytes | memoryview) -> None: ...

    def keep(self, old: Files, kept: Kept) -> None:
        """Take a range of the old sequence as the next data."""

    def finish(self) -> bytes:
        """Return the digest of all that was taken."""

    def result(self) -> File | None:
        """Return what was written, if it can be read."""

    def discard(self) -> None: ...


class Incoming(NamedTuple):
    """A file's place in a conversation."""

    change: Change
    size: int  # in the conversation
    is_view: bool


class BatchWriter(Protocol):
    """Gives a writer for each file of one conversation."""

    @property
    def overwriter(self) -> Overwriter | None: ...

    def begin(self, change: Change, basis: SummarizedBasis | None) -> Writer: ...


class Writers(Protocol):
    """The interface through which fetch writes. Commit provides it."""

    @property
    def is_short_of_space(self) -> bool: ...

    def leftover(self, change: Change) -> File | None:
        """Return the part of a file that an earlier run wrote, if there is one."""

    def file_in_place(self, change: Change) -> File | None:
        """Return the present state of a file that is updated in place, or None if it is empty."""

    def batch(self, files: Sequence[Incoming], old: Files) -> AbstractContextManager[BatchWriter]:
        """Begin a conversation's writing. The `with` block must last until the last seal."""


class Failure(Enum):
    """Why a file's contents did not come."""

    UNREADABLE = auto()
    UNSOUND = auto()  # the contents never had the right digest
    UNSTEADY = auto()  # the source vanished or kept changing, as it may well do in every run


class Delivery(NamedTuple):
    """What fetch hands to commit, as often as it has something."""

    arrived: Sequence[tuple[Change, Writer, bytes]] = ()  # each with its digest
    unchanged: Sequence[Change] = ()  # basis proved right; each has its digest and stamp
    failed: Sequence[tuple[Change, Failure]] = ()  # the causes have been reported already
    opened: Sequence[Location] = ()  # old files that the conversation reads from now on
    closed: Sequence[Location] = ()  # old files that it no longer reads
    is_followed: bool = False  # by another, before fetch waits for the link or ends


class Setback(Enum):
    """Why commit hands a change back to be planned again."""

    REFUSED = auto()  # the disk would not do it that way, or the basis has changed
    UNCHANGED = auto()  # the file turned out to have the right contents
    NO_ROOM = auto()


class Notes(Protocol):
    """Where plan and commit send their warnings and notices."""

    def warn(self, message: str, exit_code: int = PARTIAL) -> None: ...

    def failed(self, what: str, error: OSError, exit_code: int = PARTIAL) -> None: ...

    def notice(self, message: str) -> None: ...

    def mention(self, topic: str, message: str) -> None: ...

    def note_backup(self, path: bytes, backup: bytes) -> None: ...

    def earlier_backup(self, path: bytes) -> bytes | None:
        """Return where an earlier try of this sync has put an entry's backup, if one has."""


class NameCollision(OSError):
    def __init__(self) -> None:
        super().__init__(errno.EEXIST, "This disk takes its name for another of the source's")
