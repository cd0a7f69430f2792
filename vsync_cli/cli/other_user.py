"""--copy-as: this end gives up root for another user, once ssh has started with root's keys."""

import grp
import importlib
import os
import pkgutil
import pwd

import vsync_cli
from vsync_cli.errors import UsageError, VsyncError
from vsync_cli.limits import reason
from vsync_cli.named_tuples import NamedTuple


class Identity(NamedTuple):
    user: int
    groups: list[int]  # the first is the main one


def find_identity(text: str) -> Identity:
    name, _, group = text.partition(":")
    try:
        group_id = int(group) if group.isdecimal() else group and grp.getgrnam(group).gr_gid
        if name.isdecimal() and group_id != "":
            return Identity(int(name), [int(group_id)])
        account = pwd.getpwuid(int(name)) if name.isdecimal() else pwd.getpwnam(name)
    except (KeyError, OverflowError):
        raise UsageError(f"--copy-as names {text}, which this machine does not know.") from None
    if group_id != "":
        return Identity(account.pw_uid, [int(group_id)])
    groups = os.getgrouplist(account.pw_name, account.pw_gid)
    return Identity(account.pw_uid, [account.pw_gid, *groups])


def become(identity: Identity) -> None:
    _load_everything()
    try:
        os.setgroups(identity.groups)
        os.setgid(identity.groups[0])
        os.setuid(identity.user)
    except OverflowError:
        raise VsyncError("--copy-as names a number that is too large.") from None
    except OSError as error:
        raise VsyncError(f"--copy-as cannot change user: {reason(error)}. It needs root.") from None


def _load_everything() -> None:
    """Import all modules now, since vsync or its Python may be where only root can read."""
    ours = (module.name for module in pkgutil.walk_packages(vsync_cli.__path__, "vsync_cli."))
    for name in *ours, "fnmatch", "hashlib", "json", "encodings.utf_16", "encodings.utf_32":
        importlib.import_module(name)
