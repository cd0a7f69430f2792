"""What can end a run. Each error carries the exit code that rsync gives for the same cause."""


class VsyncError(Exception):
    """A run could not go on. The message names what failed, why, and what to do."""

    exit_code = 1
    is_transient = False  # whether trying again can help

    def __init__(self, message: str, exit_code: int | None = None) -> None:
        super().__init__(message)
        if exit_code is not None:
            self.exit_code = exit_code


class UsageError(VsyncError):
    """The arguments make no sense, and nothing was changed."""


class EmptyArgumentError(UsageError):
    """A path is empty, as it is when a shell variable is unset."""


class IncompatibleError(VsyncError):
    """The far end speaks no protocol that this end does."""

    exit_code = 2


class PathError(VsyncError):
    """The source or the destination cannot be used."""

    exit_code = 3


class FileError(VsyncError):
    """Reading or writing failed in a way that stops the whole run."""

    exit_code = 11


class ProtocolError(VsyncError):
    """The far end sent something that is malformed, past a limit or out of turn."""

    exit_code = 12


class LinkError(VsyncError):
    """The far end could not be started, or the link to it dropped or stalled."""

    exit_code = 12
    unfinished_message = b""  # the part of an engine's message that came, unchecked


class Stalled(LinkError):
    """Nothing crossed the link for too long."""

    exit_code = 30
    is_transient = True


class Damaged(ProtocolError):
    """A frame failed its check."""

    is_transient = True

    def __init__(self) -> None:
        super().__init__("data was damaged on the link. Run again to finish.")


class TimeIsUp(KeyboardInterrupt):
    """--stop-after or --stop-at. It unwinds a run just as a signal does."""


CANNOT_START = 14  # the exit code if a process or a thread could not be started
SIGNALLED = 20  # the exit code of a run that a signal stopped
TIMED_OUT = Stalled.exit_code


def error_for(exit_code: int, message: str) -> VsyncError:
    """Return the error that the far end raised, rebuilt from what crossed the link."""
    if message == str(Damaged()):
        return Damaged()
    for kind in UsageError, IncompatibleError, PathError, FileError, ProtocolError, Stalled:
        if kind.exit_code == exit_code:
            return kind(message)
    return VsyncError(message, exit_code or ProtocolError.exit_code)


def unmasked(error: BaseException) -> BaseException:
    """Return the KeyboardInterrupt behind a RuntimeError, or else the error itself.

    Python makes a RuntimeError of a signal that strikes within a wait or while a class is made.
    """
    stop = error.__context__
    is_mask = isinstance(error, RuntimeError) and isinstance(stop, KeyboardInterrupt)
    return stop if stop and is_mask else error
