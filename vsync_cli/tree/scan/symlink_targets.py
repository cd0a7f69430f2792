"""What a symlink's target says on its face: whether it leaves the transfer, and its munged form."""

MUNGED = b"/rsyncd-munged/"  # no such folder exists, so a target that begins with it leads nowhere


def is_unsafe(path: bytes, target: bytes) -> bool:
    """Whether the symlink at `path` may point out of the transfer.

    A name in the target may itself be a symlink, so `..` is trusted only at its beginning.
    """
    if not target or target.startswith(b"/") or target.endswith(b"/.."):
        return True
    names = [name for name in target.split(b"/") if name]
    climbs = names.count(b"..")
    return names[:climbs] != [b".."] * climbs or climbs > path.count(b"/")


def munged(targets: dict[int, bytes]) -> dict[int, bytes]:
    return {index: MUNGED + target for index, target in targets.items()}


def unmunged(targets: dict[int, bytes]) -> dict[int, bytes]:
    return {index: target.removeprefix(MUNGED) or target for index, target in targets.items()}
