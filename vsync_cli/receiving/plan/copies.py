"""Finds the wanted files that the destination has already, under their own names or others.

Sizes, times and names only suggest where to look. A file is used only on its digest.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from stat import S_ISREG

from vsync_cli.item_flags import NO_FLAGS, Flag
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.receiving.changes import Action, Change, Comparison, Deletions, OldEntry
from vsync_cli.receiving.destination import Destination
from vsync_cli.receiving.plan.draft import Draft
from vsync_cli.receiving.probe import Probe
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.tree.listing import Cover, Location
from vsync_cli.tree.read.digests import NO_DIGEST, digest_and_stamp
from vsync_cli.tree.read.file_sequence import File

TELLING_SIZE = 4096  # smaller files often have the same size by chance
OPENING_COST = 32_768  # the bytes that can be hashed in the time that opening a file takes
EFFORT = 64  # bytes to hash or search, for each byte that it may save
_FREE_EFFORT = 4 << 20
_CHEAPER_TO_COMPARE = 1 << 18  # bytes, up to which reading both versions takes less than a rewrite
_KEEPING_CONTENTS = Action.KEEP, Action.ADJUST, Action.RENEW, Action.FOLLOW_LEADER
_REPLACING_LAST = Action.LINK_LEADER, Action.OMIT  # done too late for a move to wait for


class _Traits(NamedTuple):
    size: int
    time: int
    location: Location


# What a copy would share with a wanted file, from the best sign down. The weak signs are used only
# for new files: one with an old version is likelier to have been edited than to be a copy.
_STRONG_SIGNS: list[Callable[[_Traits], object]] = [
    lambda it: (it.size, it.time, it.location.folder.rpartition(b"/")[2], it.location.name),
    lambda it: (it.size, it.time, it.location.name),
    lambda it: (it.size, it.time),
]
_WEAK_SIGNS: list[Callable[[_Traits], object]] = [
    lambda it: (it.size, it.location.name),
    lambda it: it.size >= TELLING_SIZE and it.size,
]


class CopyFinder:
    """Turns fetches into copies and moves.

    When files go whole or not at all, only old files that are losing their names are considered.
    """

    def __init__(
        self,
        wanted: Wanted,
        destination: Destination,
        probe: Probe,
        draft: Draft,
        deletions: Deletions,
    ) -> None:
        self.old_digests: dict[File, tuple[bytes, int]] = {}
        self._wanted, self._options, self._listing = wanted, wanted.options, wanted.listing
        self._destination, self._walker, self._probe = destination, probe.walker, probe
        self._draft, self._deletions = draft, deletions
        self._seeks_only_renames = wanted.options.whole_file or wanted.options.dry_run
        self._fetched = [
            change
            for change in draft.changes.values()
            if change.action is Action.FETCH and wanted.listing.sizes[change.entry]
        ]

    def questions(self) -> dict[int, File | None]:
        """Return the entries to compare by digest, each with the old file likeliest to match."""
        options, snapshots = self._options, self._draft.snapshots
        compares_all = options.checksum or not self._seeks_only_renames
        questions: dict[int, File | None] = {}
        unguessed = []
        for change in self._fetched:
            if change.if_same and (compares_all or self._is_cheaper_to_compare(change)):
                questions[change.entry] = change.basis
            elif change.entry in snapshots:
                questions[change.entry] = snapshots[change.entry]
            elif not options.verify_only:
                unguessed.append(change)
        if unguessed and (self._leaving or not self._seeks_only_renames):
            questions |= self._guess_by_signs([each for each in unguessed if not each.if_same])
            for change in filter(self._may_be_a_leaving_file, unguessed):
                questions.setdefault(change.entry, change.basis if change.if_same else None)
        return {entry: file and self._holed(file, entry) for entry, file in questions.items()}

    def _is_cheaper_to_compare(self, change: Change) -> bool:
        """Whether to compare a file that is to go whole.

        Not in a folder that only leads to sources, since a rewrite moves that folder's time.
        """
        folder = self._listing.folders[change.location.folder]
        is_small = self._listing.sizes[change.entry] <= _CHEAPER_TO_COMPARE
        return is_small and folder.cover is not Cover.BARE and not self._options.dry_run

    def settle(
        self, questions: Mapping[int, File | None], answers: Mapping[int, Comparison]
    ) -> dict[int, Change]:
        """Return the draft's changes, without the fetching that the answers make needless."""
        changes, unmatched = self._draft.changes.copy(), []
        for change in self._fetched:
            if answer := answers.get(change.entry):
                change = self._settled(change, questions[change.entry], answer)
                changes[change.entry] = change
                if change.action is Action.FETCH and answer.digest != NO_DIGEST:
                    unmatched.append(change)
            elif change.if_same and change.entry not in questions:
                changes[change.entry] = change._replace(if_same=None)
        for entry in answers.keys() - {change.entry for change in self._fetched}:
            changes[entry] = changes[entry]._replace(digest=answers[entry].digest)
        return changes if self._options.verify_only else changes | self._search(unmatched)

    def with_moves(self, changes: dict[int, Change]) -> dict[int, Change]:
        """Turn copies of files that are losing their names into moves, which need no space."""
        copies = [each for each in changes.values() if each.action is Action.COPY and each.stamp]
        if not copies or self._options.backup:
            return changes
        early = (each for each in changes.values() if each.action not in _REPLACING_LAST)
        leaving = _leaving_files(early, self._deletions)
        movable: dict[bytes, dict[Location, File]] = defaultdict(dict)  # by digest
        for file, (digest, _) in self.old_digests.items():
            if file.root is self._destination.root and file.location in leaving:
                movable[digest][file.location] = file
        deleted = {old.location for old in self._deletions.entries}
        names = Counter(old.inode for old in self._deletions.entries if old.inode)
        taken: set[object] = set()
        moves = {}
        for change in copies:
            files, basis = movable[change.digest or b""], change.basis
            if not (files and basis) or basis.location == change.location:
                continue
            file = files.pop(basis.location) if basis.location in files else files.popitem()[1]
            old, is_deleted = leaving[file.location], file.location in deleted
            key, count = old.inode or old.location, names[old.inode] if old.inode else 1
            if key not in taken and self._may_move(change, file, count, is_deleted=is_deleted):
                taken.add(key)
                is_sure = self._deletions.is_final or not is_deleted
                moves[change.entry] = self._copy_of(change, file)._replace(
                    action=Action.MOVE if is_sure else Action.COPY,
                    may_move=not is_sure,
                    is_basis_deleted=is_deleted,
                )
        return changes | moves

    def _may_move(self, change: Change, file: File, names: int, *, is_deleted: bool) -> bool:
        """Whether all the file's names are going, and a kill during the move could do no harm.

        A file that is being replaced gets its new attributes last. Until then it must not seem
        newer than its source, or a rerun under --update would skip it.
        """
        with suppress(OSError):
            status = self._walker.status(file.root, file.path)
            is_newer = status.st_mtime_ns > self._listing.times[change.entry]
            would_be_skipped = self._options.update and is_newer and not is_deleted
            has_same_holes = file.holes == self._wanted.holes(change.entry)
            is_fit = has_same_holes and file.location != change.location
            return is_fit and status.st_nlink <= names and not would_be_skipped
        return False

    def _settled(self, change: Change, guess: File | None, answer: Comparison) -> Change:
        digest, if_same = answer.digest, change.if_same
        is_own = bool(guess and guess.location == change.location and if_same)
        is_right = answer.old_digest == digest != NO_DIGEST
        if guess and not (is_own and is_right):
            self.old_digests[guess] = answer.old_digest, answer.old_stamp
        change = change._replace(digest=digest, if_same=None)
        if snapshot := self._draft.snapshots.get(change.entry):
            snapshot = self._holed(snapshot, change.entry)
            if is_right if snapshot == guess else self._digest(snapshot) == digest != NO_DIGEST:
                is_here = guess and guess.root is self._destination.root
                is_same_version = is_here and is_own and is_right
                change = change._replace(needs_backup=change.needs_backup and not is_same_version)
                return change._replace(action=Action.LINK_BASIS, flags=NO_FLAGS, basis=snapshot)
        if not (is_right and guess):
            return change
        if is_own:
            return as_unchanged(change._replace(if_same=if_same, stamp=answer.old_stamp))
        return self._copy_of(change, guess)

    def _copy_of(self, change: Change, file: File) -> Change:
        return change._replace(action=Action.COPY, basis=file, stamp=self.old_digests[file][1])

    @cached_property
    def _leaving(self) -> dict[Location, OldEntry]:
        """The old files that may lose their names, as far as the draft can tell."""
        followers = (follower.alone for follower in self._draft.followers)
        return _leaving_files([*self._draft.changes.values(), *followers], self._deletions)

    @cached_property
    def _leaving_by_size(self) -> dict[int, list[Location]]:
        by_size = defaultdict(list)
        for location, old in self._leaving.items():
            by_size[old.size].append(location)
        return by_size

    @cached_property
    def _is_space_short(self) -> bool:
        """Whether the fetched files may not fit, so that any effort to find moves is worth it."""
        return not self._probe.has_room_for([self._listing.sizes[it.entry] for it in self._fetched])

    def _may_be_a_leaving_file(self, change: Change) -> bool:
        """Whether another file that is losing its name has this size, and the size is telling."""
        size = self._listing.sizes[change.entry]
        if size < TELLING_SIZE and not (self._options.whole_file or self._is_space_short):
            return False
        return self._leaving_by_size.get(size, [change.location]) != [change.location]

    def _own_files(self, changes: Iterable[Change]) -> list[_Traits]:
        """Return the files of the receiver's own listing that have one of these changes' sizes."""
        own, sizes = self._destination.own, {self._listing.sizes[each.entry] for each in changes}
        found = [
            _Traits(size, own.times[at], own.location(at))
            for at, size in enumerate(own.sizes if sizes else ())
            if size in sizes and S_ISREG(own.modes[at])
        ]
        if not self._seeks_only_renames:
            return found
        is_of_root = self._destination.scanned is self._destination.root
        return [each for each in found if is_of_root and each.location in self._leaving]

    def _guess_by_signs(self, changes: list[Change]) -> dict[int, File]:
        """Guess an old file for each change. Like files are dealt out in turn, so each can move."""
        listing, old_files, guesses = self._listing, self._own_files(changes), dict[int, File]()
        for sign in [*_STRONG_SIGNS, *_WEAK_SIGNS] if old_files else ():
            is_strong = sign in _STRONG_SIGNS
            changes = [c for c in changes if c.entry not in guesses and (is_strong or not c.basis)]
            alike = defaultdict(list)
            for old in old_files if changes else ():
                alike[sign(old)].append(old)
            for entry, location, *_ in changes:
                key = sign(_Traits(listing.sizes[entry], listing.times[entry], location))
                if key and (files := alike.get(key)):
                    old = files.pop() if len(files) > 1 else files[0]
                    guesses[entry] = File(self._destination.scanned, old.location, old.size)
        return guesses

    def _search(self, changes: list[Change]) -> dict[int, Change]:
        """Hash the old files of these changes' sizes, where that is cheap beside sending them."""
        root, scanned = self._destination.root, self._destination.scanned
        wanted, old_files = defaultdict(list), defaultdict[int, dict[File, None]](dict)
        for change in changes:
            size = self._listing.sizes[change.entry]
            wanted[size, self._wanted.holes(change.entry)].append(change)
        for old in self._own_files(changes):
            old_files[old.size][File(scanned, old.location, old.size)] = None
        copies, spare_effort = {}, _FREE_EFFORT
        for (size, holes), alike in wanted.items():
            leaving = (File(root, each, size) for each in self._leaving_by_size.get(size, ()))
            files = [
                each._replace(holes=holes) for each in old_files[size] | dict.fromkeys(leaving)
            ]
            unread = sum(file not in self.old_digests for file in files)
            excess = unread * (size + OPENING_COST) - EFFORT * len(alike) * size
            if excess > spare_effort and not self._is_space_short:
                files = [file for file in files if file in self.old_digests]
            else:
                spare_effort -= max(excess, 0)
            found = {self._digest(file): file for file in files}
            for change in alike:
                if file := found.get(change.digest or b""):
                    copies[change.entry] = self._copy_of(change, file)
        return copies

    def _digest(self, file: File) -> bytes:
        if file not in self.old_digests:
            self.old_digests[file] = digest_and_stamp(self._walker, file)
        return self.old_digests[file][0]

    def _holed(self, file: File, entry: int) -> File:
        """Return an old file with an entry's holes, which a digest for comparing must skip."""
        holes = self._listing.holes.get(entry)
        return file._replace(holes=holes) if holes else file


def as_unchanged(change: Change) -> Change:
    """Return the change for a file that failed the quick check, but whose basis is right."""
    assert change.if_same
    action, flags = change.if_same
    is_same_version = not flags & (Flag.SENT | Flag.MADE) and action is not Action.LINK_BASIS
    needs_backup = change.needs_backup and not is_same_version
    return change._replace(action=action, flags=flags, needs_backup=needs_backup, if_same=None)


def _leaving_files(changes: Iterable[Change], deletions: Deletions) -> dict[Location, OldEntry]:
    """Return the files with contents that are to be deleted or replaced."""
    leaving = {old.location: old for old in deletions.entries if old.size}
    for change in changes:
        if change.obstacles is not None:
            leaving |= {old.location: old for old in change.obstacles if old.size}
        elif change.old_size and change.action not in _KEEPING_CONTENTS and not change.is_in_place:
            leaving[change.location] = OldEntry(change.location, change.old_mode, change.old_size)
    return leaving
