"""Readers for the options that only tune rsync. A value that rsync refuses is refused here too."""

from vsync_cli.cli.arguments import values
from vsync_cli.errors import VsyncError

CHECKSUMS = "xxh128", "xxh3", "xxh64", "md5", "md4", "sha1", "none"
COMPRESSIONS = "zstd", "lz4", "zlibx", "zlib", "none"
PROTOCOL = 32  # rsync's newest protocol

_UNSUPPORTED = 4  # rsync's exit code for an algorithm that it lacks


def checksum_choice(text: str) -> str:
    """Return the first of up to two algorithms, which is the one that %C shows."""
    names = text.lower().replace("xxhash", "xxh64").split(",", 1)
    chosen = [_algorithm("--checksum-choice", name or "auto", CHECKSUMS) for name in names]
    return chosen[0]


def compress_choice(text: str) -> str:
    return _algorithm("--compress-choice", text.lower(), COMPRESSIONS)


def _algorithm(option: str, name: str, known: tuple[str, ...]) -> str:
    if name not in (*known, "auto"):
        why = f"{option} needs auto or one of {', '.join(known)}, but was given {name!r}."
        raise VsyncError(why, _UNSUPPORTED)
    return known[0] if name == "auto" else name


def block_size(text: str) -> int:
    return values.within(values.size(text), 0, 128 << 10)


def max_alloc(text: str) -> int:
    if 0 < (size := values.size(text)) < 1 << 20:
        raise ValueError("a size of at least 1M, or 0")
    return size


def protocol(text: str) -> int:
    return values.within(values.integer(text), 20, PROTOCOL)


def buffering(text: str) -> str:
    if text[:1].upper() not in ("N", "U", "L", "B", "F"):
        raise ValueError("none, line or block")
    return text
