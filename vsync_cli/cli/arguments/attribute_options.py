"""What the options about attributes need beyond their rows in the table."""

import re
from typing import Any

from vsync_cli.errors import UsageError


def chown(text: str) -> str:
    if not re.fullmatch(r"[^:,]*(:[^:,]*)?", text):
        raise ValueError("USER, USER:GROUP or :GROUP")
    return text


def implied_by_chown(text: str) -> list[str]:
    user, _, group = text.partition(":")
    return ["owner"] * bool(user) + ["group"] * bool(group)


def attribute_settings(given: dict[str, Any]) -> dict[str, object]:
    """Return the attribute fields of Options that are not simply as they were given."""
    atimes = given.get("atimes", 0)
    noatime = given.get("open_noatime", atimes > 1)
    xattrs = min(given.get("xattrs", 0), 2)
    settings = {"atimes": atimes > 0, "open_noatime": noatime, "xattrs": xattrs, **_maps(given)}
    rivals = [key for key in given if key in ("super", "fake_super")]  # in the order given
    if rivals == ["super", "fake_super"] and given["fake_super"]:
        settings["super"] = None
    return settings


def _maps(given: dict[str, Any]) -> dict[str, str]:
    """Return --usermap and --groupmap, with --chown folded in. Each may be given only once."""
    halves = [text.partition(":")[::2] for text in given.get("chown", ())]
    settings = {"chown": ""}
    for half, key in enumerate(["usermap", "groupmap"]):
        maps = [*given.get(key, ()), *(f"*:{each[half]}" for each in halves if each[half])]
        if len(maps) > 1:
            raise UsageError(f"--{key} may be given only once, and --chown counts as one.")
        for text in maps:
            from vsync_cli.tree.attributes.account_maps import parse_map

            parse_map(text, f"--{key}")
        settings[key] = "".join(maps)
    return settings
