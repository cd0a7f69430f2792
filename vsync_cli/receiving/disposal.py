"""What becomes of an old entry that loses its name. Here it is gone; `backups.py` keeps it."""

from vsync_cli.receiving.steps import Step
from vsync_cli.tree.disk_operations import Changes
from vsync_cli.tree.listing import Location


class Disposal:
    wants_old_files = False  # so none may be taken over to serve as a new one
    frees_space = True

    def __init__(self, changes: Changes) -> None:
        self._changes = changes

    def replace(self, step: Step, temp: Location) -> None:
        """Gives a temporary file the step's name."""
        self._changes.rename(temp, step.location)

    def withdraw(self, step: Step) -> None:
        """Removes what has the step's name, and puts nothing in its place."""
        self.remove(step.location)

    def copy_before_overwriting(self, step: Step) -> None:
        """For a file that is to be changed where it is."""

    def remove(self, location: Location, *, is_folder: bool = False) -> bool:
        """False if it is a folder that has to stay."""
        self._changes.remove(location, is_folder=is_folder)
        return True

    def spares(self, path: bytes) -> bool:
        """Whether an entry is never to be deleted."""
        return False

    def lingers(self, location: Location) -> bool:
        """Whether removing an entry that is not a folder leaves something in its place."""
        return False
