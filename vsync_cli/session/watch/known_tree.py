"""What the source held when it was last listed, kept current from listings of parts of it."""

from collections.abc import Iterator

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.tree.listing import Listing, join, split
from vsync_cli.tree.scan.focus import Focus

Stamp = tuple[int, int]  # a size and a time


class Changes(NamedTuple):
    """How a listing differs from what was known. A *file* here is anything but a folder."""

    added: dict[bytes, Stamp]
    modified: dict[bytes, Stamp]  # with the stamps that they had
    gone: dict[bytes, Stamp]
    new_folders: set[bytes]
    thinned: set[bytes]  # the listed folders that have lost something
    displaced: list[bytes]  # folders whose names have passed to files


class _Folder(NamedTuple):
    files: dict[bytes, Stamp]
    subfolders: set[bytes]


class KnownTree:
    def __init__(self) -> None:
        self.files = 0  # how many
        self._folders: dict[bytes, _Folder] = {}

    def stamp(self, path: bytes) -> Stamp | None:
        folder, name = split(path)
        return self._folders[folder].files.get(name) if folder in self._folders else None

    def restamp(self, path: bytes, stamp: Stamp) -> None:
        if self.stamp(path):
            folder, name = split(path)
            self._folders[folder].files[name] = stamp

    def update(self, focus: Focus, listing: Listing) -> Changes:
        changes = Changes({}, {}, {}, set(), set(), [])
        is_first = not self._folders
        for path, folder in listing.folders.items():
            if path not in self._folders:
                changes.new_folders.add(path)
            files, subfolders = self._folders.setdefault(path, _Folder({}, set()))
            leaves = slice(folder.start + 1, folder.stop)
            stamps = zip(listing.sizes[leaves], listing.times[leaves], strict=True)
            listed = dict(zip(listing.names[leaves], stamps, strict=True))
            sought = {*files, *subfolders} if folder.is_whole else focus.names_in(path)
            for name in (sought | set(folder.subfolders)).difference(listed):
                if name in files:
                    changes.gone[join(path, name)] = files.pop(name)
                    changes.thinned.add(path)
            for name in subfolders.intersection([*sought, *listed]).difference(folder.subfolders):
                subfolders.remove(name)
                changes.gone.update(self._remove(join(path, name)))
                changes.thinned.add(path)
                changes.displaced.extend([join(path, name)] * (name in listed))
            for name, stamp in () if is_first else listed.items():
                if name not in files:
                    changes.added[join(path, name)] = stamp
                elif files[name] != stamp:
                    changes.modified[join(path, name)] = files[name]
            self.files += len(listed) * is_first
            files.update(listed)
            subfolders.update(folder.subfolders)
        self.files += len(changes.added) - len(changes.gone)
        return changes

    def _remove(self, top: bytes) -> Iterator[tuple[bytes, Stamp]]:
        pending = [top]
        while pending:
            files, subfolders = self._folders.pop(path := pending.pop())
            pending += (join(path, name) for name in subfolders)
            yield from ((join(path, name), stamp) for name, stamp in files.items())
