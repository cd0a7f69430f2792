"""A small tree in two versions, the same on every machine, with every kind of change in it.

The recorded conversations are about these very bytes, so they must never change.
"""

import os
from random import Random

_WORDS = [b"anchor", b"check", b"piece", b"round", b"splice", b"offset", b"literal", b"digest\n"]


def _noise(seed, size):
    return Random(seed).randbytes(size)


def _prose(seed, words):
    return b" ".join(_WORDS[byte % 8] for byte in _noise(seed, words))


def trees():
    """Return the old and the new tree: by path, a file's bytes, a link's text, or None."""
    data, text = _noise(1, 120_000), _prose(2, 6000)
    edited = bytearray(data)
    edited[100_000:100_000] = b"burst"
    edited[70_000:70_900:60] = bytes(15)
    del edited[40_000]
    edited[9_000:9_000] = b"!"
    steady = {f"many/{_noise(n, 64).hex()}": b"%d" % n for n in range(6)} | {"many": None}
    old = steady | {
        "edited": data,
        "notes": None,
        "notes/text": text,
        "notes/log": _prose(3, 900),
        "touched": _noise(4, 3000),
        "before-renaming": _noise(5, 9000),
        "deleted": b"gone",
        "now-a-folder": b"a file",
        "now-a-file": None,
        "now-a-file/inner": b"inner",
        "link": "notes",
    }
    new = steady | {
        "edited": bytes(edited),
        "notes": None,
        "notes/text": text[:20_000] + _prose(6, 60) + text[20_300:],
        "notes/log": _prose(3, 900) + _prose(7, 50),
        "touched": _noise(4, 3000),
        "after-renaming": _noise(5, 9000),
        "created": _noise(8, 700),
        "empty": b"",
        "now-a-folder": None,
        "now-a-folder/inner": b"inner too",
        "now-a-file": b"a file too",
        "link": "edited",
    }
    return old, new


def plant(root, tree, *, new):
    """Write a tree, with the times of its generation. Those in `many` never change."""
    root.mkdir()
    for name, content in sorted(tree.items()):
        if content is None:
            (root / name).mkdir()
        elif isinstance(content, str):
            (root / name).symlink_to(content)
        else:
            (root / name).write_bytes(content)
    for name, content in {**tree, ".": None}.items():
        if not isinstance(content, str):
            (root / name).chmod(0o755 if content is None else 0o644)
        time = 1_700_000_000 + 1000 * (new and not name.startswith("many"))
        os.utime(root / name, (time, time), follow_symlinks=False)
    return root


def survey(root):
    """Return by path the content as `trees` gives it, and for a file its mode and time."""
    found, folders = {}, [""]
    for folder in folders:
        for entry in os.scandir(os.path.join(root, folder)):
            name, status = folder + entry.name, entry.stat(follow_symlinks=False)
            if entry.is_symlink():
                found[name] = (os.readlink(entry),)
            elif entry.is_dir():
                found[name] = (None,)
                folders.append(f"{name}/")
            else:
                with open(entry, "rb") as file:
                    found[name] = file.read(), status.st_mode, status.st_mtime_ns
    return found
