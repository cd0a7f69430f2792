"""The files on this machine that items stand for: the sources, or in a pull the destination."""

import os
from contextlib import suppress
from functools import cached_property
from stat import S_ISREG
from typing import TYPE_CHECKING

from vsync_cli.session.route import Route

if TYPE_CHECKING:
    from vsync_cli.options import Options
    from vsync_cli.report import Item

_DIGITS = {"xxh3": 16, "xxh64": 16, "sha1": 40, "none": 0}  # the others have 32


class ItemFiles:
    def __init__(self, route: Route, options: "Options", algorithm: str) -> None:
        self._route, self._options, self._algorithm = route, options, algorithm

    def long_name(self, name: bytes) -> bytes:
        """Return a name as rsync's sender has it, with the folder that its source starts from."""
        if self._route.direction == "pull":
            return name
        path = self._source(name)
        parts = [part for part in path.split(b"/") if part not in (b"", b".")]
        return b"/".join(parts + [name] * (name == b"."))

    def checksum(self, item: "Item", *, is_deletion: bool) -> str:
        """Return %C, which is blank unless contents were moved or compared, and are here."""
        options, is_moved = self._options, item.code[0] in "<>"
        is_known = options.checksum or (is_moved and not options.dry_run)
        is_here = not (self._route.direction == "pull" and options.dry_run and is_moved)
        if is_known and is_here and S_ISREG(item.mode) and not is_deletion:
            with suppress(OSError, ValueError):  # ValueError: Python lacks the algorithm
                return _hex_digest(self._path(item.name), self._algorithm)
        return " " * _DIGITS.get(self._algorithm, 32)

    def _path(self, name: bytes) -> bytes:
        destination = self._route.destination
        if self._route.direction != "pull":
            return self._source(name)
        return os.path.join(destination, name) if os.path.isdir(destination) else destination

    def _source(self, name: bytes) -> bytes:
        """Return the path of a name's source. Of several sources, the first that has it counts."""
        if len(set(bases := self._bases.get(None, []))) > 1:
            tops = self._bases.get(b"", []) + self._bases.get(name.partition(b"/")[0], [])
            bases = [base for base in tops if os.path.lexists(os.path.join(base, name))] or tops
        return os.path.join(bases[0] if bases else b"", name)

    @cached_property
    def _bases(self) -> dict[bytes | None, list[bytes]]:
        """The folders that sources start from, by each source's first name. None gives any two."""
        from vsync_cli.tree.scan.source_arguments import find_source_args

        options, bases = self._options, dict[bytes | None, dict[bytes, None]]()
        for argument in find_source_args(
            self._route.sources, relative=options.relative, files_from=options.files_from
        ):
            for key in None, argument.path.partition(b"/")[0]:
                bases.setdefault(key, {})[argument.base] = None
        return {key: list(found)[: 2 if key is None else None] for key, found in bases.items()}


def _hex_digest(path: bytes, algorithm: str) -> str:
    import hashlib

    import xxhash

    ours = {"xxh128": xxhash.xxh3_128, "xxh3": xxhash.xxh3_64, "xxh64": xxhash.xxh64}
    digest = ours[algorithm]() if algorithm in ours else hashlib.new(algorithm)
    with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
        if not S_ISREG(os.fstat(file.fileno()).st_mode):
            raise OSError("only a regular file has a checksum")
        while chunk := file.read(1 << 20):
            digest.update(chunk)
    return digest.hexdigest()
