"""--temp-dir: new contents gather in one folder, and not beside their files.

Where no rename leads from there to a file's folder, they are copied to a temporary file beside it
once they are whole. So a file is wholly old or wholly new on any two disks.
"""

import errno
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache

from vsync_cli.receiving.context import Context
from vsync_cli.receiving.destination import side_folder
from vsync_cli.receiving.steps import Step
from vsync_cli.tree.listing import Location, join
from vsync_cli.tree.temp_files import is_temp, new_temp_name, stem_of, temp_stem


class TempDir:
    def __init__(self, context: Context, given: bytes) -> None:
        self._changes, self._walker, self._root = context.changes, context.walker, context.root
        self.path = side_folder(context.session, context.root, "--temp-dir", given, must_exist=True)
        self._destination = context.session.access.absolute(context.root)
        self.is_apart = cache(self._is_apart)

    def create_temp(self, location: Location, mode: int) -> tuple[Location, int]:
        mode = 0o600 if self.is_apart(location.folder) else mode  # it is to be read back
        temp, descriptor = self._changes.create_temp(Location(self.path, self._key(location)), mode)
        self._changes.temps[temp] = location
        return temp, descriptor

    def leftovers(self, steps: Iterable[Step]) -> Iterator[tuple[Location, Location]]:
        """What earlier runs left there for these files, each with the file that it is for."""
        with suppress(OSError):
            if temps := list(filter(is_temp, self._walker.names(self._root, self.path))):
                files = {temp_stem(self._key(step.location)): step.location for step in steps}
                for temp in temps:
                    if location := files.get(stem_of(temp)):
                        yield Location(self.path, temp), location

    def _key(self, location: Location) -> bytes:
        """Runs to other destinations may share the folder, and must not be taken for ours."""
        return join(self._destination, location.path)

    def _is_apart(self, folder: bytes) -> bool:
        """Two mounts of one disk are apart too. Linux says so before it looks for the file."""
        source, name = os.dup(self._walker.folder(self._root, self.path)), new_temp_name(b"")
        try:
            target = self._walker.folder(self._root, folder)
            if os.fstat(source).st_dev == os.fstat(target).st_dev:
                os.rename(name, name, src_dir_fd=source, dst_dir_fd=target)
        except OSError as error:
            return error.errno != errno.ENOENT
        finally:
            os.close(source)
        return True
