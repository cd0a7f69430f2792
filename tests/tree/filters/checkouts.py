"""Makes git checkouts, and asks git what --gitignore should send of them."""

import os
import subprocess
from pathlib import Path

_ENVIRONMENT = {
    "PATH": os.environ["PATH"],
    "GIT_CONFIG_GLOBAL": os.devnull,
    "GIT_CONFIG_SYSTEM": os.devnull,
    "GIT_LITERAL_PATHSPECS": "1",
}
_SETTINGS = ["user.name=a", "user.email=a@example.com", "protocol.file.allow=always", "gc.auto=0"]


def git(folder, *words):
    command = ["git", *(word for each in _SETTINGS for word in ("-c", each)), *words]
    ran = subprocess.run(command, cwd=folder, env=_ENVIRONMENT, capture_output=True)
    assert ran.returncode == 0, ran.stderr
    return os.fsdecode(ran.stdout)


def init(folder, *options, tracked=()):
    """Make a repository, and add the `tracked` paths even if they are ignored."""
    git(folder, "init", "-q", "--template=", *options)
    if tracked:
        git(folder, "add", "-f", "--", *tracked)


def files_in(root):
    """Return the paths of all that is not a folder."""
    paths = (path for path in Path(root).rglob("*") if path.is_symlink() or not path.is_dir())
    return {str(path.relative_to(root)) for path in paths}


def kept_by_git(root):
    """Return the files that git does not ignore, with each .git and each nested checkout."""
    listed = git(root, "ls-files", "-coz", "--exclude-per-directory=.gitignore").split("\0")
    kept = {path for path in files_in(root) if path in listed or path.split("/")[0] == ".git"}
    for path in filter(None, listed):
        if Path(root, path, ".git").exists() and not Path(root, path).is_symlink():
            kept |= {os.path.join(path, inner) for inner in kept_by_git(Path(root, path))}
    return kept
