"""What can end a run. Each error carries the exit code that rsync gives for the same cause."""


class VsyncError(Exception):
    """A run could not go on. The message names what failed, why, and what to do."""

    exit_code = 1


class UsageError(VsyncError):
    """The arguments make no sense, and nothing was changed."""


class ProtocolError(VsyncError):
    """The far end sent something that is malformed, past a limit or out of turn."""

    exit_code = 12
