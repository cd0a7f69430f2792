"""Runs pip without those of the user's settings that are about the user's own installs.

Settings such as `user`, `prefix` or `require-virtualenv` would make pip refuse our install, or put
it elsewhere. All other settings hold, including an index, a proxy, constraints and a demand for
hashes.
"""

import ast
import os
import subprocess

_WHERE = {"user", "prefix", "root", "target", "python", "require-virtualenv", "require-venv"}
_WHAT = {"no-deps", "no-dependencies", "dry-run", "editable", "requirement", "group"}
_FOR_WHOM = {"platform", "python-version", "implementation", "abi"}
_SET_ASIDE = _WHERE | _WHAT | _FOR_WHOM
# `pip config` obeys these settings too, and would list nothing, or only one file's settings.
_LIST_ALL = {f"PIP_{name}": "0" for name in ("QUIET", "VERBOSE", "USER", "GLOBAL", "SITE")}
_SECTIONS = "global", "install", ":env:"  # each overrides those before it


def pip_environment(python: str) -> dict[str, str]:
    """Return the environment that gives `python -m pip install` only the settings that hold.

    The settings all go into variables, since no variable or option can unset what a file has set.
    Raise ModuleNotFoundError if that Python has no pip that lists its settings.
    """
    listing = subprocess.run(
        [python, "-P", "-m", "pip", "config", "list"],
        env=os.environ | _LIST_ALL,
        stdin=subprocess.DEVNULL,
        capture_output=True,
    )
    listed = dict(line.partition("=")[::2] for line in os.fsdecode(listing.stdout).splitlines())
    if listing.returncode or ":env:.quiet" not in listed:
        said = listing.stderr.decode(errors="replace").strip()
        raise ModuleNotFoundError(said.rpartition("\n")[2] or "pip does not list its settings.")
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PIP_")}
    for section in _SECTIONS:
        for key, spelled in listed.items():
            its_section, _, setting = key.partition(".")
            holds = its_section == section and setting not in _SET_ASIDE
            if holds and (value := ast.literal_eval(spelled)):
                environment[f"PIP_{setting.upper().replace('-', '_')}"] = value
    return environment | {"PIP_CONFIG_FILE": os.devnull, "PIP_DISABLE_PIP_VERSION_CHECK": "1"}
