"""Names that some disk takes for the same: they differ in case, Unicode form or trailing dots.

This only finds the suspects. Whether a disk does fold two names is learned from the disk.
"""

from collections import defaultdict


def fold(name: bytes) -> str:
    if name.isascii():
        return name.decode().lower().rstrip(". ")
    import unicodedata

    text = unicodedata.normalize("NFKD", name.decode(errors="surrogateescape"))
    text = unicodedata.normalize("NFKD", text.upper().casefold())
    return "".join(each for each in text if unicodedata.category(each) != "Cf").rstrip(". ")


def alike(names: list[bytes]) -> list[list[bytes]]:
    """Return each group of two or more names that fold to the same."""
    joined = b"/".join(names) + b"/"
    is_plain = joined.isascii() and b"./" not in joined and b" /" not in joined
    if is_plain and len(set(joined.lower().split(b"/"))) > len(names):
        return []
    return [group for group in by_fold(names).values() if len(group) > 1]


def by_fold(names: list[bytes]) -> dict[str, list[bytes]]:
    groups = defaultdict(list)
    for name in names:
        groups[fold(name)].append(name)
    return groups
