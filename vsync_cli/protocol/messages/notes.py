"""All that a run has to tell goes through a journal, as notes.

The near end's journal hands its notes to the observer and keeps the report. The far end's sends
them there, where they take the same way. A note names a listed entry by its index, not its path.
"""

import os
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Collection
from enum import IntEnum

from vsync_cli.limits import reason
from vsync_cli.protocol.fields import Value, as_bytes, as_int, as_list, first, malformed
from vsync_cli.protocol.history import History
from vsync_cli.protocol.wire import Fields, Kind, Wire
from vsync_cli.report import (
    DELETE_LIMIT,
    DELETING,
    DISK_FULL,
    PARTIAL,
    VANISHED,
    Detail,
    Item,
    Observer,
    Progress,
    Report,
)
from vsync_cli.tree.listing import Listing

_GRAVITY = [0, DELETE_LIMIT, VANISHED, PARTIAL, DISK_FULL]  # the gravest is the run's exit code
_KEPT_WARNINGS, _KEPT_TEXT = 10_000, 16 << 20  # in the report; the observer gets them all
_MAX_TEXT = 40_000
_GATHER_SECONDS = 0.2  # items are sent together, since they compress well together
_GATHER_NOTES, _GATHER_BYTES = 20_000, 4 << 20


class _Note(IntEnum):
    CHANGED = 0  # the step from the last such note's index, the code, and the index it is linked to
    DELETED = 1  # a path and a mode
    WARNING = 2  # a text and an exit code
    NOTICE = 3  # a text
    EARLIER = 4  # all the fields of an item of an earlier try, whose listing is gone


class Journal(ABC):
    def __init__(self, *, itemize: bool) -> None:
        self.report = Report()
        self.listing = Listing()
        self.accounts: tuple[list[int], list[int]] = [], []  # if its columns are places in these
        self.topics: Collection[str] = ()  # the flags of --info that were asked for
        self.literal_sizes: dict[int, int] | None = None  # of each file, if they are wanted
        self.shows_progress = False
        self.minds_vanishing = True  # a watch does not, for it will hear of it as a change
        self.is_partial = False  # something of the sources could not be read
        self.itemizes = itemize
        self.history: History | None = None  # at the receiver, under --retry
        self._last_index = 0

    def changed(
        self, index: int, code: str, linked_to: int | None = None, old_name: bytes = b""
    ) -> None:
        if self.history:
            self.history.add_item(self._item(index, code, linked_to))
        if self.itemizes:
            note: Fields = [_Note.CHANGED, index - self._last_index, code.encode(), linked_to]
            self._add([*note, old_name] if old_name else note)
            self._last_index = index

    def deleted(self, path: bytes, mode: int, *, is_renamed: bool = False) -> None:
        self.report.deleted += 1
        if self.history:
            self.history.add_item(Item(DELETING, path, mode))
        if self.itemizes:
            self._add([_Note.DELETED, path, mode, *[1] * is_renamed])

    def note_backup(self, path: bytes, backup: bytes) -> None:
        if self.history:
            self.history.add_backup(path, backup)

    def earlier_backup(self, path: bytes) -> bytes | None:
        """Return where an earlier try has put an entry's backup, if one has."""
        return self.history.backups.get(path) if self.history else None

    def warn(self, message: str, exit_code: int = PARTIAL) -> None:
        self._add([_Note.WARNING, os.fsencode(message), exit_code])
        self.flush()

    def failed(self, what: str, error: OSError, exit_code: int = PARTIAL) -> None:
        self.warn(f"{what}: {reason(error)}.", exit_code)

    def unreadable(self, what: str, error: OSError) -> None:
        self.is_partial = True
        self.failed(what, error)

    def vanished(self, name: str) -> None:
        if self.minds_vanishing:
            self.warn(f"{name} vanished before it could be read.", VANISHED)

    def notice(self, message: str) -> None:
        self._add([_Note.NOTICE, os.fsencode(message)])
        self.flush()

    def mention(self, topic: str, message: str) -> None:
        """A notice, if that flag of --info was given."""
        if topic in self.topics:
            self._add([_Note.NOTICE, os.fsencode(message)])

    def _item(self, index: int, code: str, linked_to: int | None) -> Item:
        listing, target = self.listing, self.listing.targets.get(index, b"")
        return Item(
            code,
            listing.path(index) or b".",
            listing.modes[index],
            len(target) or listing.sizes[index],
            listing.times[index],
            target if linked_to is None else listing.path(linked_to),
        )

    @abstractmethod
    def progress(self, progress: Progress) -> None: ...

    @abstractmethod
    def flush(self) -> None: ...

    @abstractmethod
    def _add(self, note: Fields) -> None: ...


class FarJournal(Journal):
    def __init__(self, wire: Wire, *, itemize: bool) -> None:
        super().__init__(itemize=itemize)
        self._wire = wire
        self._gathered: list[Fields] = []
        self._size = 0  # of their paths and texts
        self._due = time.monotonic() + _GATHER_SECONDS
        wire.link.on_pause = self._flush_if_due

    def repeat(self, item: Item) -> None:
        """Tell again of an item of an earlier try."""
        self._add([_Note.EARLIER, item.code.encode(), *item[1:]])

    def progress(self, progress: Progress) -> None:
        """The near end knows the progress as well, but time has passed."""
        self._flush_if_due()

    def _flush_if_due(self) -> None:
        if self._gathered and time.monotonic() > self._due:
            self.flush()

    def flush(self) -> None:
        notes, self._gathered, self._size = self._gathered, [], 0
        self._due = time.monotonic() + _GATHER_SECONDS
        if notes:
            self._wire.tell(Kind.NOTES, *notes)

    def _add(self, note: Fields) -> None:
        self._gathered.append(note)
        self._size += len(note[1]) if isinstance(note[1], bytes) else 0
        is_many = len(self._gathered) == _GATHER_NOTES or self._size > _GATHER_BYTES
        if is_many or time.monotonic() > self._due:
            self.flush()


class NearJournal(Journal):
    def __init__(self, observer: Observer, *, itemize: bool, pushing: bool) -> None:
        super().__init__(itemize=itemize)
        self.shows_progress = observer.progress is not Observer().progress
        self.literal_sizes = observer.literal_sizes
        self._observer, self._pushing = observer, pushing
        self._index = self._warned = 0
        self._lock = threading.Lock()

    def progress(self, progress: Progress) -> None:
        with self._lock:
            self._observer.progress(progress)

    def flush(self) -> None:
        """Nothing is held back."""

    def take(self, notes: Fields) -> None:
        for note in notes:
            self._add(list(as_list(note)))

    def _add(self, note: Fields) -> None:
        with self._lock:
            match note:
                case [_Note.CHANGED, *_]:
                    item, detail = self._changed_item(*first(4, note)[1:])
                    old_name = as_bytes(note[4]) if note[4:] else b""
                    self._show(item, detail._replace(old_name=old_name))
                case [_Note.DELETED, path, mode, *more]:
                    item = Item(DELETING, as_bytes(path), as_int(mode, most=0xFFFF))
                    self._show(item, Detail(is_renamed=more[:1] == [1]))
                case [_Note.EARLIER, *fields]:
                    self._show(read_item(fields), Detail())
                case [_Note.WARNING, text, exit_code, *_]:
                    self._warn(_text(text), as_int(exit_code))
                case [_Note.NOTICE, text, *_]:
                    self._observer.notice(_text(text))

    def _changed_item(self, step: Value, code: Value, linked_to: Value) -> tuple[Item, Detail]:
        listing, last = self.listing, len(self.listing) - 1
        index = self._index = as_int(self._index + as_int(step, -last, last), most=last)
        leader = None if linked_to is None else as_int(linked_to, most=last)
        item = self._item(index, _code(code), leader)
        user, group = (
            table[column[index]] if table else column[index]
            for table, column in zip(self.accounts, (listing.users, listing.groups), strict=True)
        )
        return item, Detail(
            index, last - index, len(listing) - listing.is_bare, user, group, linked_to is not None
        )

    def _show(self, item: Item, detail: Detail) -> None:
        if self.itemizes:
            item = item._replace(code=item.code.replace(">", "<")) if self._pushing else item
            if self._observer.keeps_items:
                self.report.items.append(item)
                if detail.old_name:
                    self.report.renames.append((detail.old_name, item.name))
            self._observer.item(item, detail)

    def _warn(self, message: str, exit_code: int) -> None:
        exit_code = exit_code if exit_code in _GRAVITY else PARTIAL
        self.report.exit_code = max(self.report.exit_code, exit_code, key=_GRAVITY.index)
        self._warned += len(message)
        if len(self.report.warnings) < _KEPT_WARNINGS and self._warned < _KEPT_TEXT:
            self.report.warnings.append(message)
        ((not exit_code and self._observer.caution) or self._observer.warning)(message)


def read_item(fields: Fields) -> Item:
    code, name, mode, size, time_ns, target = first(6, fields)
    return Item(
        DELETING if code == DELETING.encode() else _code(code),
        as_bytes(name),
        as_int(mode, most=0xFFFF),
        as_int(size),
        as_int(time_ns, least=-(2**63)),
        as_bytes(target),
    )


def _code(value: Value) -> str:
    if len(code := as_bytes(value)) != len(DELETING) or code.strip(b">.+ chfdLDSstTpoguax"):
        raise malformed("an item's code is not one of rsync's")
    return code.decode()


def _text(value: Value) -> str:
    return os.fsdecode(as_bytes(value)[:_MAX_TEXT])
