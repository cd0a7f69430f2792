"""Where temporary files are written and kept: beside their files, unless an option says else."""

from collections.abc import Iterator, Sequence

from vsync_cli.receiving.context import Context
from vsync_cli.receiving.steps import Step
from vsync_cli.tree.listing import Location


class TempPlaces:
    def __init__(self, context: Context) -> None:
        options, exists = context.options, context.root.descriptor is not None
        self._changes = context.changes
        self._temp_dir = self._partial_dir = None
        if options.temp_dir and exists:
            from vsync_cli.receiving.updating.temp_dir import TempDir

            self._temp_dir = TempDir(context, options.temp_dir)
        if options.partial_dir and exists:
            from vsync_cli.receiving.updating.partial_dir import PartialDir

            self._partial_dir = PartialDir(context, options.partial_dir)
        self._named = [place for place in (self._temp_dir, self._partial_dir) if place]
        self.folders = [  # these are not extraneous
            place.path
            for place in self._named
            if place.path and place.path not in context.listing.folders
        ]

    def leftovers(self, steps: Sequence[Step]) -> Iterator[tuple[Location, Location]]:
        """Those that are not beside their files, each with the file that it is for."""
        for place in self._named:
            yield from place.leftovers(steps)

    def create(self, location: Location, mode: int) -> tuple[Location, int]:
        return (self._temp_dir or self._changes).create_temp(location, mode)

    def is_apart(self, temp: Location, location: Location) -> bool:
        """Whether no rename can take a temporary file to its place."""
        if not self._temp_dir or temp.folder == location.folder:
            return False
        return self._temp_dir.is_apart(location.folder)

    def keep(self, temp: Location, location: Location) -> None:
        """Leaves a temporary file for the next run."""
        if self._partial_dir:
            self._partial_dir.keep(temp, location)

    def tidy(self) -> None:
        if self._partial_dir:
            self._partial_dir.remove_if_empty()
