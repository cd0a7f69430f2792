"""Drafts: new contents on their way into a part, and the parts that a run answers for.

When a run ends, each of its parts has been placed or removed, unless it was interrupted under
--partial. Then the longest part of each file stays, for the next run to work from.
"""

import os
from contextlib import suppress

from blake3 import blake3

from vsync_cli.errors import VsyncError
from vsync_cli.receiving.context import Site
from vsync_cli.receiving.steps import Step
from vsync_cli.receiving.updating.leftover_temps import Leftovers
from vsync_cli.tree.digests import DIGEST_SIZE
from vsync_cli.tree.listing import Place
from vsync_cli.tree.run_locks import lock_part
from vsync_cli.tree.temp_files import PartWriter

_WORTH_A_LOCK = 1 << 20  # a smaller part is written in a moment


class Draft:
    """It never raises. After an error it only hashes, so the files around it still verify.

    With `leftover`, it writes over that part, and so needs no space for a second.
    """

    def __init__(self, site: Site, step: Step, leftover: Place | None) -> None:
        self.error: OSError | None = None
        self.refusal: OSError | None = None  # of an attribute; the contents are none the worse
        self.part: Place | None = None
        self._site, self._step, self._hasher = site, step, blake3()
        self._writer: PartWriter | None = None
        self.is_adopted = False
        try:
            self._open(leftover)
        except OSError as error:
            self.error = error

    def _open(self, leftover: Place | None) -> None:
        site, step, stale = self._site, self._step, 0
        size, holes = site.listing.sizes[step.index], site.listing.holes.get(step.index, ())
        if leftover:
            with suppress(OSError):
                self.part, descriptor, stale = site.changes.adopt_part(leftover, step.place)
                self.is_adopted = True
        if not self.is_adopted:
            mode = site.keeping.creation_mode(step.index, step.old_mode)
            self.part, descriptor = site.changes.create_part(step.place, mode)
        sparse = site.session.options.sparse
        self._writer = PartWriter(descriptor, size, holes, sparse=sparse, stale=stale)
        if size >= _WORTH_A_LOCK:
            lock_part(descriptor)
        if (group := site.keeping.early_group(step.index)) >= 0:
            with suppress(OSError):  # `finish` will say so
                os.chown(descriptor, -1, group)

    def write(self, data: bytes | memoryview) -> None:
        self._hasher.update(data)
        try:
            if self._writer:
                self._writer.write(data)
        except OSError as error:
            self.abandon(error)

    def finish(self) -> bytes:
        """Gives the part its attributes, and returns the digest of what was written."""
        site, step = self._site, self._step
        try:
            if writer := self._writer:
                writer.finish()
                if self.is_adopted:
                    site.renew(step, writer.descriptor, os.fstat(writer.descriptor))
                attributes = site.keeping.fresh_attributes(step.index, step.old_mode)
                self.refusal = site.changes.ready(writer.descriptor, attributes)
                self.close()
        except OSError as error:
            self.abandon(error)
        return self._hasher.digest(DIGEST_SIZE)

    def abandon(self, error: OSError) -> None:
        """Gives the space back for the files that follow, unless it holds an earlier run's work."""
        self.error = self.error or error
        if self.is_adopted and self.part:
            self._site.changes.parts.pop(self.part)
            self.part = None
        self.discard()

    def discard(self) -> None:
        with suppress(OSError):
            self.close()
        if self.part:
            self._site.changes.discard(self.part)
            self.part = None

    def close(self) -> None:
        """A network file system may report only now that a write failed."""
        writer, self._writer = self._writer, None
        if writer:
            os.close(writer.descriptor)


class Drafts:
    def __init__(self, site: Site, leftovers: Leftovers) -> None:
        self.leftovers = leftovers
        self.resumed: set[Step] = set()  # those that have no space for a part beside their leftover
        self._site, self._changes = site, site.changes
        self._open: Draft | None = None

    def __enter__(self) -> "Drafts":
        return self

    def __exit__(self, *_: object) -> None:
        """Any part that is left was cut short."""
        if self._open:
            with suppress(OSError):
                self._open.close()
        size = self.leftovers.size
        for part, place in list(self._changes.parts.items()):
            is_adopted = part in self.leftovers.of(place)
            others = [other for other in self.leftovers.of(place) if other != part]
            is_longest = size(part) > max(map(size, others), default=0)
            if is_longest and (is_adopted or self._site.session.options.partial):
                with suppress(VsyncError):
                    self.leftovers.clear(others)
            else:
                self._changes.discard(part)

    def begin(self, step: Step) -> Draft:
        leftover = self.leftovers.adoptable(step.place) if step in self.resumed else None
        self._open = Draft(self._site, step, leftover)
        if self._open.is_adopted and self._open.part:
            self.leftovers.add(self._open.part)
        return self._open
