"""The help that fits a screen: what `vsync` alone, `vsync help` and a verb's --help print."""

from vsync_cli.named_tuples import NamedTuple


class Page(NamedTuple):
    summary: str  # one line
    operands: str
    description: str
    options: tuple[str, ...]  # the keys of the common ones
    examples: dict[str, str]  # each command, and what it does

    @property
    def text(self) -> str:
        return f"{self.summary}\n\n{self.description}"

    @property
    def ending(self) -> str:
        """typer does not wrap a paragraph that begins with a backspace."""
        examples = (f"  # {what}\n  {command}" for command, what in self.examples.items())
        return "\n".join(["\b", "Examples:", *examples, "", "\b", _MORE])


_MORE = "`vsync --help` lists every option, and `man vsync` explains them."
_FOR_BOTH = (
    "Folders are copied with all that they hold. Permissions, times and symlinks are kept, and a "
    "run that was stopped resumes. With a last slash, `dir/` means what the folder holds; `dir` "
    "means the folder itself."
)
_COMMON = (
    *("archive", "verbose", "dry_run", "verify_only", "watch", "delete", "exclude", "gitignore"),
    *(
        "sqlite",
        "backup",
        "link_dest",
        "rsh",
        "setup",
        "retry",
        "remember",
        "rounds",
        "quiet",
        "json",
    ),
)

PAGES = {
    "": Page(
        "Sync files over ssh like rsync, in far fewer bytes.",
        "COMMAND ...",
        "`vsync -a SRC... DST`, with no command, works as rsync does and takes its options. "
        "`vsync COMMAND --help` describes one command.",
        ("archive", "verbose", "dry_run", "verify_only", "watch", "delete", "rsh", "version"),
        {
            "vsync setup host": "Install vsync on a host, once.",
            "vsync push site/ host:www/": "Send what a folder holds.",
            "vsync pull host:logs/ logs/": "Fetch what a folder holds.",
            "vsync -avn --delete site/ host:www/": "See what a mirror would change, as in rsync.",
        },
    ),
    "push": Page(
        "Send files and folders to a host.",
        "SRC... [USER@]HOST:PATH",
        _FOR_BOTH,
        _COMMON,
        {
            "vsync push disk.img host:backup/": "Update one file.",
            "vsync push -n --delete site/ host:www/": "See what a mirror would change.",
            "vsync push --verify-only site/ host:www/": "Check that the host's copy is right.",
            "vsync push -e 'ssh -p 2222' site/ host:www/": "Use another ssh port.",
        },
    ),
    "pull": Page(
        "Fetch files and folders from a host.",
        "[USER@]HOST:PATH... DST",
        _FOR_BOTH,
        _COMMON,
        {
            "vsync pull host:logs/ logs/": "Fetch what a folder holds.",
            "vsync pull --sqlite host:app.db .": "Fetch a database while it is in use.",
            "vsync pull --link-dest ../monday host:www/ tuesday/": "Keep a snapshot.",
            "vsync pull -e 'ssh -p 2222' host:logs/ logs/": "Use another ssh port.",
        },
    ),
    "setup": Page(
        "Install this version of vsync on a host, without root.",
        "[USER@]HOST",
        "It goes into ~/.local/share/vsync there, where push and pull look first. A Linux host "
        "that has no Python is sent a small one.",
        (),
        {
            "vsync setup me@host": "Install or update vsync on a host.",
            "vsync setup -e 'ssh -p 2222' host": "Use another ssh port.",
            "vsync setup --remove host": "Remove vsync from a host.",
        },
    ),
    "serve": Page(
        "Be the far end of a run. vsync starts this through ssh.",
        "",
        "To limit what an ssh key may do, put this command before the key in authorized_keys.",
        (),
        {
            'restrict,command="vsync serve --root /srv/backup"': "Confine a key to one folder.",
            'restrict,command="vsync serve --root /srv --read-only"': "Let a key only pull.",
        },
    ),
}
