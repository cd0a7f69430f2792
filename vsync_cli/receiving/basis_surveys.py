"""The surveys of large old files, from their comparison until their new versions have arrived."""

import os
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

from blake3 import blake3

from vsync_cli.engine.interface import Index
from vsync_cli.protocol.conversations import Conversations
from vsync_cli.tree.digests import LARGE, NO_DIGEST, digest_and_stamp, open_as, stamp_of
from vsync_cli.tree.file_sequence import File
from vsync_cli.tree.listing import Location
from vsync_cli.tree.walk import Root, Walker

if TYPE_CHECKING:
    from vsync_cli.tree.mended_digest import MendedDigest
    from vsync_cli.tree.surveys import Survey, Surveyor


class Surveyed(NamedTuple):
    file: File
    survey: "Survey"
    start: int  # in the old sequence

    @property
    def indexes(self) -> list[Index]:
        return [Index(self.start, self.survey.grain, self.survey.sums)] if self.survey.sums else []


def hasher_for(size: int, basis: Surveyed | None) -> "blake3 | MendedDigest":
    """For a new version with so much data."""
    if basis:
        from vsync_cli.tree.mended_digest import MendedDigest, can_mend

        if can_mend(basis.survey, size):
            return MendedDigest(basis.survey, basis.start)
    return blake3()


class BasisSurveys:
    def __init__(self, conversations: Conversations, walker: Walker) -> None:
        self._conversations, self._walker = conversations, walker
        self._surveyor: Surveyor | None = None
        self._kept: dict[tuple[Root, Location], Survey] = {}

    def digest_and_stamp(self, file: File) -> tuple[bytes, int]:
        """For a file that may yet serve as a basis. Call `forget` if it will not."""
        if file.data_size <= LARGE:
            return digest_and_stamp(self._walker, file)
        if not (survey := self._survey(file)):
            return NO_DIGEST, 0
        self._kept[file.root, file.location] = survey
        return survey.digest, survey.stamp

    def forget(self, file: File) -> None:
        self._kept.pop((file.root, file.location), None)

    def as_surveyed(self, file: File) -> File:
        """With the holes that it was read with, if it has been and is unchanged."""
        survey = self._kept.get((file.root, file.location))
        return file._replace(holes=survey.holes) if survey and self.holds(file, survey) else file

    def take(self, file: File) -> "Survey | None":
        """A basis's survey, which is made now unless there is one."""
        survey = self._kept.pop((file.root, file.location), None)
        if survey and survey.holes == file.holes and self.holds(file, survey):
            return survey
        return self._survey(file) if file.data_size > LARGE else None

    def holds(self, file: File, survey: "Survey") -> bool:
        """Whether a file is as it was when it was surveyed."""
        with suppress(OSError):
            status = self._walker.status(file.root, file.path)
            return status.st_size == file.size and stamp_of(status) == survey.stamp
        return False

    def _survey(self, file: File) -> "Survey | None":
        from vsync_cli.tree.devices import file_status
        from vsync_cli.tree.surveys import Surveyor

        self._surveyor = self._surveyor or Surveyor(self._conversations.modulus, keeps_values=True)
        with suppress(OSError):
            if isinstance(file.pinned, int):  # a device, of which only the beginning may count
                return self._surveyor.survey(file.pinned, file_status(file.pinned, file.size), ())
            descriptor, status = open_as(self._walker, file)
            try:
                return self._surveyor.survey(descriptor, status, file.holes)
            finally:
                os.close(descriptor)
        return None
