"""--remove-source-files: the sender removes what the receiver shows that it has.

An entry goes only if it was listed and the options let it be sent, if it is still as listed and has
the receiver's digest, and if the receiver's copy is not the very same entry.
"""

import errno
import os
from collections.abc import Sequence
from stat import S_IFMT, S_ISBLK, S_ISCHR, S_ISLNK, S_ISREG

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.protocol.abilities import Feature
from vsync_cli.protocol.messages.removal import read_removal
from vsync_cli.protocol.session import Session
from vsync_cli.protocol.wire import Fields, Kind
from vsync_cli.tree.arrival_proofs import ArrivalProof, inode_sign, marker_name
from vsync_cli.tree.listing import Listing, clamp_time, join
from vsync_cli.tree.read.digests import digest_data, open_as
from vsync_cli.tree.read.file_sequence import File
from vsync_cli.tree.scan.listing_builder import identity
from vsync_cli.tree.scan.source_arguments import SourceArgument
from vsync_cli.tree.walk import Root, Walker

_CHANGED = "It has changed since it was read"
_SAME = "It is the destination too"


class _Checked(NamedTuple):
    entry: int
    status: os.stat_result  # of the file that was read
    own: os.stat_result  # of the name itself, which under --copy-links may be a symlink


class SourceRemover:
    def __init__(
        self,
        session: Session,
        source_args: Sequence[SourceArgument],
        listing: Listing,
        roots: Sequence[Root],
    ) -> None:
        self._session, self._listing, self._roots = session, listing, roots
        self._named = {folder for argument in source_args for folder in _folders_of(argument)}
        self._may_lack_links = session.options.hard_links and session.journal.is_partial
        options = session.options
        link_options = options.copy_links, options.copy_unsafe_links, options.copy_dirlinks
        self._follows_links = any(link_options)
        self._sealed: dict[int, tuple[os.stat_result, bytes]] = {}
        self._theirs: set[bytes] = set()  # the signs of the receiver's inodes
        self._postponed: list[_Checked] = []
        self._plain_roots: dict[Root, Root] = {}
        self._unlinked: set[tuple[int, int]] = set()  # inodes whose ctime our unlink has moved

    def note_sealed(self, entry: int, status: os.stat_result, digest: bytes) -> None:
        """Remember a file's digest, so that it need not be read again while it is untouched."""
        self._sealed[entry] = status, digest

    def answer(self, message: Fields) -> None:
        """Check a message's proofs, and remove their entries.

        A symlink may be the way to another source, and any file may be a symlink's target if
        symlinks are followed. Such entries wait for the receiver's last message.
        """
        mark, proofs = read_removal(message, self._listing)
        self._theirs.update(proof.inode for proof in proofs)
        is_last = mark is None or Feature.PROMPT not in self._session.conversations.agreed.features
        with Walker() as walker:
            due: list[_Checked] = []
            for proof in filter(self._was_asked_for, proofs):
                try:
                    checked = self._check(walker, proof, mark or b"")
                except OSError as error:
                    self._refuse(proof.entry, error)
                else:
                    may_go_now = S_ISREG(checked.own.st_mode) and not self._follows_links
                    (due if may_go_now else self._postponed).append(checked)
                self._session.wire.link.glance()
            if is_last:
                due += sorted(self._postponed, key=lambda each: not S_ISLNK(each.own.st_mode))
                self._postponed = []
            for each in due:
                try:
                    self.remove(walker, each)
                except OSError as error:
                    self._refuse(each.entry, error)
        self._session.journal.flush()
        self._session.wire.tell(Kind.REMOVE)

    def _was_asked_for(self, proof: ArrivalProof) -> bool:
        """Whether the options let an entry be sent. The listing also has some that they skip."""
        options = self._session.options
        mode, size = self._listing.modes[proof.entry], self._listing.sizes[proof.entry]
        if S_ISREG(mode):
            is_too_large = options.max_size is not None and size > options.max_size
            return size >= (options.min_size or 0) and not is_too_large
        if S_ISLNK(mode):
            return options.links
        return options.devices if S_ISCHR(mode) or S_ISBLK(mode) else options.specials

    def _check(self, walker: Walker, proof: ArrivalProof, mark: bytes) -> _Checked:
        listing, entry, root = self._listing, proof.entry, self._roots[proof.entry]
        location = listing.location(entry)
        own, status = self._own_status(walker, entry), walker.status(root, location.path)
        marker = join(location.folder, marker_name(location.folder, mark))
        is_other_name = proof.is_marked and status.st_nlink > 1  # its folder's marker decides
        if (inode_sign(status) in self._theirs and not is_other_name) or walker.find(root, marker):
            raise OSError(errno.EEXIST, _SAME)
        if listing.lacks_attributes(entry):
            raise OSError(errno.EIO, "Its attributes could not be read")
        if status.st_nlink > 1 and self._may_lack_links:
            raise OSError(errno.EMLINK, "It may have a name in what could not be read")
        listed = S_IFMT(listing.modes[entry]), listing.times[entry]
        if (S_IFMT(status.st_mode), clamp_time(status.st_mtime_ns)) != listed:
            raise OSError(errno.EAGAIN, _CHANGED)
        if S_ISREG(status.st_mode):
            file = File(root, location, listing.sizes[entry], listing.holes.get(entry, ()))
            then, digest = self._sealed.pop(entry, (None, b""))
            if not (then and self._is_untouched(then, status)):
                digest = _digest(walker, file)
            if digest != proof.digest:
                raise OSError(errno.EIO, "The destination has other contents; -c would send it")
        return _Checked(entry, status, own)

    def remove(self, walker: Walker, checked: _Checked) -> None:
        entry, path = checked.entry, self._listing.path(checked.entry)
        if not self._is_untouched(checked.own, self._own_status(walker, entry)):
            raise OSError(errno.EAGAIN, _CHANGED)
        if checked.own.st_ino != checked.status.st_ino:
            now = walker.find(self._roots[entry], path)
            if now and not self._is_untouched(checked.status, now):
                raise OSError(errno.EAGAIN, _CHANGED)
        folder, name = walker.locate(self._plain_root(entry), path)
        os.unlink(name, dir_fd=folder)
        self._session.journal.mention("remove", f"sender removed {os.fsdecode(path)}")
        if checked.own.st_nlink > 1:
            self._unlinked.add(identity(checked.own))

    def _is_untouched(self, then: os.stat_result, now: os.stat_result) -> bool:
        return (
            os.path.samestat(then, now)
            and (then.st_size, then.st_mtime_ns) == (now.st_size, now.st_mtime_ns)
            and (then.st_ctime_ns == now.st_ctime_ns or identity(now) in self._unlinked)
        )

    def _own_status(self, walker: Walker, entry: int) -> os.stat_result:
        try:
            folder, name = walker.locate(self._plain_root(entry), self._listing.path(entry))
        except NotADirectoryError:
            raise OSError(errno.ELOOP, "It was reached through a symlink") from None
        return os.lstat(name, dir_fd=folder)

    def _plain_root(self, entry: int) -> Root:
        """Return an entry's root, following no symlink but those that the arguments name."""
        if (root := self._roots[entry]) not in self._plain_roots:
            self._plain_roots[root] = root.following(
                lambda path: path in self._named and root.follows(path)
            )
        return self._plain_roots[root]

    def _refuse(self, entry: int, error: OSError) -> None:
        """Say that an entry stays, unless it has gone meanwhile."""
        if error.errno != errno.ENOENT:
            shown = self._roots[entry].show(self._listing.path(entry))
            self._session.journal.failed(f"{shown} was not removed", error)


def _digest(walker: Walker, file: File) -> bytes:
    descriptor, _ = open_as(walker, file)
    try:
        return digest_data(descriptor, file.size, file.holes)
    finally:
        os.close(descriptor)


def _folders_of(argument: SourceArgument) -> list[bytes]:
    names = argument.path.split(b"/")
    return [b"/".join(names[:count]) for count in range(1, len(names) + argument.contents)]
