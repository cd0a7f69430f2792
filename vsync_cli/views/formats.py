"""Tells from a file's contents whether it has a view. Nothing here loads our C.

A new kind of archive is a module that defines a Format, and an entry in FORMATS.
"""

from typing import NamedTuple

from vsync_cli.views.archive import VIEW_FAILURES, Format, Member, NoView, Source, largest_view
from vsync_cli.views.gzip_file import GZIP
from vsync_cli.views.zip_file import ZIP

FORMATS = (GZIP, ZIP)  # those known by their first bytes go first, as a zip may have any prefix


class Look(NamedTuple):
    format: str
    unpacked: int  # roughly, with all members open
    is_one_file: bool


def look(source: Source) -> Look | None:
    """What the first and last bytes say, or None if the file has no view."""
    try:
        kind, unpacked = recognize(source)
    except VIEW_FAILURES:
        return None
    return Look(kind.name, unpacked, kind.is_one_file)


def members(source: Source) -> list[Member]:
    """The members that can be opened, in the file's order. Raises NoView."""
    return recognize(source)[0].members(source)


def recognize(source: Source) -> tuple[Format, int]:
    for kind in FORMATS:
        try:
            unpacked = kind.estimate(source)
        except NoView:
            continue
        if unpacked > largest_view(source.size):
            raise NoView("the archive expands too much")
        return kind, unpacked
    raise NoView("the file is no archive that a view understands")
