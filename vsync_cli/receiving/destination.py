"""What the destination argument means, once the listing is known.

It is a folder to put things in, unless a single entry goes to a name that is not a folder and has
no slash after it. Then it is that entry's new name.
"""

import errno
import os
from collections.abc import Sequence
from contextlib import suppress
from stat import S_IMODE, S_IRWXU, S_ISDIR

from vsync_cli.errors import FileError, PathError, UsageError
from vsync_cli.limits import reason
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.protocol.session import Session
from vsync_cli.tree.listing import Listing, Location, join
from vsync_cli.tree.read.devices import is_device
from vsync_cli.tree.walk import Root, Walker


class Destination(NamedTuple):
    root: Root  # without a descriptor while it does not exist
    snapshots: Sequence[Root]  # the folders of --link-dest, --copy-dest or --compare-dest
    scanned: Root  # the root or a snapshot, whichever `own` lists
    own: Listing
    rename: bytes | None = None  # the name that the single entry takes
    is_new: bool = False  # this run made the root, other than by --mkpath
    is_confined: bool = False  # by `serve --root`
    real_path: bytes = b""  # the root's absolute path; set under --temp-dir or --sqlite
    spared: Sequence[bytes] = ()  # paths at and below which nothing is deleted
    # The folders that options name, as paths below the root. None if an option is not given.
    backup_dir: bytes | None = None  # empty if backups stay beside their files
    temp_dir: bytes | None = None
    partial_dir: bytes | None = None  # also None if it is relative, and so is in each folder

    @property
    def own_if_of_root(self) -> Listing:
        """The receiver's own listing, or an empty one if that lists a snapshot."""
        return self.own if self.scanned is self.root else Listing()

    def partial_place(self, location: Location, partial_dir: bytes) -> Location:
        """Return where --partial-dir keeps what has arrived of a file, as rsync lays it out."""
        folder = join(location.folder, os.path.normpath(partial_dir))
        return Location(folder if self.partial_dir is None else self.partial_dir, location.name)

    def temp_dir_key(self, location: Location) -> bytes:
        """Return the key that names a file's parts in --temp-dir, which destinations may share."""
        return join(self.real_path, location.path)


def look_at(session: Session, path: bytes) -> Destination:
    """Return the destination as it is, before anything is known of the sources."""
    if session.options.write_devices and os.path.islink(path):  # as in /dev/disk/by-id
        with suppress(OSError):
            path = os.path.realpath(path) if is_device(os.stat(path).st_mode) else path
    root = Root(None, path)
    with suppress(OSError):
        root = session.access.open(path)
    snapshots = []
    for _, snapshot in _snapshots(session):
        with suppress(OSError):
            snapshots.append(session.access.open_for_option(snapshot, root))
    is_first_use = snapshots and not _holds_anything(root)
    return Destination(root, snapshots, snapshots[0] if is_first_use else root, Listing())


def prepare(session: Session, destination: Destination, listing: Listing) -> Destination:
    """Make the destination ready for this listing, or raise."""
    options, root = session.options, destination.root
    if root.descriptor is None:
        with suppress(OSError):  # another run may have made it while the sender scanned
            root = session.access.open(root.name)
    path, rename, is_new = root.name, None, False
    if root.descriptor is None:
        is_single = len(listing) + len(listing.missing) == 2 and listing.is_bare
        folder_ends = (b"", b".", b"..") if options.mkpath else (b"",)
        if is_single and os.path.basename(path) not in folder_ends:
            root, rename = _open_as_name(session, path, listing), os.path.basename(path)
        else:
            mode = 0o777 if listing.is_bare else S_IMODE(listing.modes[0]) & 0o777 | S_IRWXU
            root, is_new = _make(session, path, mode), options.dry_run or not options.mkpath
            is_lone = len(listing) == 1 and not path.endswith(b"/")  # rsync shows no notice then
            if is_new and not is_lone:
                _announce(session, "directory", path)
    snapshots = []
    for option, snapshot in _snapshots(session):
        try:
            snapshots.append(session.access.open_for_option(snapshot, root))
        except OSError as error:
            why = f"cannot use {option} {os.fsdecode(snapshot)}: {reason(error)}."
            session.journal.warn(why, exit_code=0)
    return destination._replace(root=root, snapshots=snapshots, rename=rename, is_new=is_new)


def with_side_folders(
    session: Session, destination: Destination, spared: Sequence[bytes]
) -> Destination:
    """Find the folders for backups, temporary and partial files, which --delete must spare."""
    options, root, partial = session.options, destination.root, session.options.partial_dir
    backup_dir = temp_dir = partial_dir = None
    if root.descriptor is not None:
        if options.backup:
            backup_dir = _side_folder(session, root, "--backup-dir", options.backup_dir or b".")
            if not (backup_dir or options.suffix):
                raise UsageError("--backup-dir is the destination itself, so it needs a --suffix.")
        if options.temp_dir:
            temp_dir = _side_folder(session, root, "--temp-dir", options.temp_dir, must_exist=True)
        name = os.path.normpath(partial or b".")
        if partial and (name.startswith((b"/", b"~/")) or b".." in name.split(b"/")):
            partial_dir = _side_folder(session, root, "--partial-dir", partial)
    listed = session.journal.listing.folders
    unlisted = [path for path in (temp_dir, partial_dir) if path and path not in listed]
    return destination._replace(
        is_confined=session.access.is_confined,
        real_path=session.access.absolute(root) if options.temp_dir or options.sqlite else b"",
        spared=[*spared, *unlisted, *([backup_dir] if backup_dir else [])],
        backup_dir=backup_dir,
        temp_dir=temp_dir,
        partial_dir=partial_dir,
    )


def _side_folder(
    session: Session, root: Root, option: str, path: bytes, *, must_exist: bool = False
) -> bytes:
    """Return the path below `root` by which the folder that an option names is reached."""
    from vsync_cli.tree.side_folders import attach

    try:
        return attach(session.access, root, path, must_exist=must_exist)
    except OSError as error:
        is_misnamed = error.errno in (errno.ENOENT, errno.ENOTDIR, errno.ELOOP, errno.EACCES)
        kind = UsageError if is_misnamed else FileError
        raise kind(f"cannot use {option} {os.fsdecode(path)}: {reason(error)}.") from None


def _open_as_name(session: Session, path: bytes, listing: Listing) -> Root:
    """Open the folder in which a single entry is to get the last name of `path`."""
    shown, (folder, name) = os.fsdecode(path), os.path.split(path)
    try:
        root = session.access.open(folder)
        with Walker() as walker:
            status = walker.find(root, name)
    except OSError as error:
        if not isinstance(error, FileNotFoundError):
            raise PathError(f"cannot write to {shown}: {reason(error)}.") from None
        if not session.options.mkpath:
            raise PathError(_no_parent(session, folder, shown)) from None
        root, status = _make(session, folder, 0o777), None
    if status and S_ISDIR(status.st_mode):
        raise PathError(f"cannot enter the folder {shown}.")
    if status and len(listing.folders) > 1:
        raise PathError(_not_a_folder(shown))
    return root


def _make(session: Session, path: bytes, mode: int) -> Root:
    access, options, shown = session.access, session.options, os.fsdecode(path)
    try:
        with suppress(FileNotFoundError):
            return access.open(path)
        if access.broken_link(path):
            raise FileNotFoundError
        if options.dry_run and not options.mkpath:
            access.open(os.path.dirname(path.rstrip(b"/")))
    except FileNotFoundError:
        raise FileError(_no_parent(session, path, shown)) from None
    except NotADirectoryError:
        raise PathError(_not_a_folder(shown)) from None
    except OSError as error:
        raise PathError(f"cannot write to {shown}: {reason(error)}.") from None
    root, missing = Root(None, path), _count_missing(session, path) if options.mkpath else 0
    try:
        if not options.dry_run:
            access.make(path, mode, parents=options.mkpath)
            root = access.open(path)
    except FileNotFoundError:
        raise FileError(_no_parent(session, path, shown)) from None
    except OSError as error:
        raise FileError(f"cannot make the folder {shown}: {reason(error)}.") from None
    if missing:
        _announce(session, f"{missing} director{'y' if missing == 1 else 'ies'} for", path)
    return root


def _count_missing(session: Session, path: bytes) -> int:
    """Return how many of the folders along `path` do not exist."""
    count = 0
    while path := path.rstrip(b"/"):
        try:
            session.access.open(path)
        except FileNotFoundError:
            path, name = os.path.split(path)
            count += name not in (b".", b"..")
        except OSError:
            break
        else:
            break
    return count


def _announce(session: Session, what: str, path: bytes) -> None:
    if session.options.itemize:
        shown = os.fsdecode(path).rstrip("/").removesuffix("/.")
        session.journal.notice(f"created {what} {shown}")


def _snapshots(session: Session) -> list[tuple[str, bytes]]:
    options = session.options
    kinds = {"link": options.link_dest, "copy": options.copy_dest, "compare": options.compare_dest}
    home = session.access.home
    return [(f"--{kind}-dest", home(path)) for kind, paths in kinds.items() for path in paths]


def _holds_anything(root: Root) -> bool:
    with Walker() as walker, suppress(OSError):
        return bool(walker.names(root, b""))
    return False


def _no_parent(session: Session, path: bytes, shown: str) -> str:
    if broken := session.access.broken_link(path):
        return f"cannot write to {shown}: {broken}. Is a disk not mounted?"
    advice = "" if session.options.mkpath else " Make it, or give --mkpath."
    return f"the folder that should hold {shown} does not exist.{advice}"


def _not_a_folder(shown: str) -> str:
    return f"{shown} is not a folder, so it can take only a single file."
