"""What the destination argument means, once the listing is known.

It is a folder to put things in, unless a single entry goes to a name that is not a folder and has
no slash after it. Then it is that entry's new name.
"""

import errno
import os
from contextlib import suppress
from stat import S_IMODE, S_IRWXU, S_ISDIR

from vsync_cli.errors import FileError, PathError, UsageError
from vsync_cli.limits import reason
from vsync_cli.protocol.session import Session
from vsync_cli.tree.devices import is_device
from vsync_cli.tree.listing import Listing
from vsync_cli.tree.walk import Root, Walker


class Destination:
    def __init__(self, root: Root, snapshots: list[Root], scanned: Root) -> None:
        self.root = root  # without a descriptor while it does not exist
        self.snapshots = snapshots  # the folders of --link-dest, --copy-dest or --compare-dest
        self.scanned = scanned  # the one of these that the receiver's own listing is of
        self.rename: bytes | None = None  # the name that the single entry takes
        self.is_new = False  # this run made the root, and not as a part of --mkpath's path

    def find(self, walker: Walker, path: bytes) -> os.stat_result | None:
        """What was at `path` before the run."""
        return None if self.is_new and not path else walker.find(self.root, path)


def look_at(session: Session, path: bytes) -> Destination:
    """The destination as it is, before anything is known of the sources. It changes nothing."""
    if session.options.write_devices and os.path.islink(path):  # as most names of disks are
        with suppress(OSError):
            path = os.path.realpath(path) if is_device(os.stat(path).st_mode) else path
    root = Root(None, path)
    with suppress(OSError):
        root = session.access.open(path)
    snapshots = []
    for _, snapshot in _snapshots(session):
        with suppress(OSError):
            snapshots.append(_open_snapshot(session, root, snapshot))
    is_first_use = snapshots and not _holds_anything(root)
    return Destination(root, snapshots, snapshots[0] if is_first_use else root)


def prepare(session: Session, destination: Destination, listing: Listing) -> None:
    """Makes the destination ready for this listing, or raises."""
    if destination.root.descriptor is None:
        with suppress(OSError):  # another run may have made it while the sender scanned
            destination.root = session.access.open(destination.root.name)
    if destination.root.descriptor is None:
        path = destination.root.name
        is_single = len(listing) + len(listing.missing) == 2 and listing.is_bare
        folder_ends = (b"", b".", b"..") if session.options.mkpath else (b"",)
        if is_single and os.path.basename(path) not in folder_ends:
            _prepare_as_name(session, destination, listing)
        else:
            mode = 0o777 if listing.is_bare else S_IMODE(listing.modes[0]) & 0o777 | S_IRWXU
            destination.root = _make(session, path, mode)
            destination.is_new = session.options.dry_run or not session.options.mkpath
            is_lone = len(listing) == 1 and not path.endswith(b"/")  # rsync calls that a new name
            if destination.is_new and not is_lone:
                _announce(session, "directory", path)
    destination.snapshots = []
    for option, snapshot in _snapshots(session):
        try:
            destination.snapshots.append(_open_snapshot(session, destination.root, snapshot))
        except OSError as error:
            why = f"cannot use {option} {os.fsdecode(snapshot)}: {reason(error)}."
            session.journal.warn(why, exit_code=0)


def side_folder(
    session: Session, root: Root, option: str, path: bytes, *, must_exist: bool = False
) -> bytes:
    """The path below `root` by which the folder that an option names is reached."""
    from vsync_cli.tree.side_folders import attach

    try:
        return attach(session.access, root, path, must_exist=must_exist)
    except OSError as error:
        is_misnamed = error.errno in (errno.ENOENT, errno.ENOTDIR, errno.ELOOP, errno.EACCES)
        kind = UsageError if is_misnamed else FileError
        raise kind(f"cannot use {option} {os.fsdecode(path)}: {reason(error)}.") from None


def _prepare_as_name(session: Session, destination: Destination, listing: Listing) -> None:
    shown = os.fsdecode(destination.root.name)
    folder, destination.rename = os.path.split(destination.root.name)
    try:
        destination.root = session.access.open(folder)
        with Walker() as walker:
            status = walker.find(destination.root, destination.rename)
    except OSError as error:
        if not isinstance(error, FileNotFoundError):
            raise PathError(f"cannot write to {shown}: {reason(error)}.") from None
        if not session.options.mkpath:
            raise PathError(_no_parent(session, folder, shown)) from None
        destination.root, status = _make(session, folder, 0o777), None
    if status and S_ISDIR(status.st_mode):
        raise PathError(f"cannot enter the folder {shown}.")
    if status and len(listing.folders) > 1:
        raise PathError(_not_a_folder(shown))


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
    """How many of the folders along `path` do not exist."""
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
    return [(f"--{kind}-dest", path) for kind, paths in kinds.items() for path in paths]


def _open_snapshot(session: Session, root: Root, snapshot: bytes) -> Root:
    """A relative one starts from the destination, which may not exist yet."""
    path = os.path.join(root.name, session.access.home(snapshot))
    return session.access.open(os.path.normpath(path) if root.descriptor is None else path)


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
