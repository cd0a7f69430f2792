"""What the user asked of a run. Both ends act on the same Options."""

from typing import Literal

from vsync_cli.engine.interface import Algorithm, AlphabetName, Rounds
from vsync_cli.records import FrozenRecord

Deletion = Literal["before", "during", "delay", "after"]
BULKY = 1 << 20  # bytes, from which a file goes after the others under --watch
MOST_TIMEOUT = 2_000_000  # seconds: poll() counts 31 bits of milliseconds


class Options(FrozenRecord):
    """Each field is named after its option. The defaults are those of `push` and `pull`."""

    # What is kept.
    recursive: bool = True
    dirs: bool = False
    links: bool = True
    perms: bool = True
    times: bool = True
    group: bool = False
    owner: bool = False
    devices: bool = False
    specials: bool = False
    hard_links: bool = False
    copy_links: bool = False
    sparse: bool = False
    omit_dir_times: bool = False
    numeric_ids: bool = False
    chmod: tuple[str, ...] = ()
    link_dest: tuple[bytes, ...] = ()
    copy_dest: tuple[bytes, ...] = ()
    compare_dest: tuple[bytes, ...] = ()

    # Further attributes.
    xattrs: int = 0  # 2, as in -XX, takes the marks of fake_super along
    acls: bool = False
    executability: bool = False
    atimes: bool = False
    open_noatime: bool = False
    omit_link_times: bool = False
    chown: str = ""
    usermap: str = ""
    groupmap: str = ""
    super: bool | None = None  # None: true if the receiver is root
    fake_super: bool = False
    remote_option: tuple[str, ...] = ()  # any of REMOTE_OPTIONS

    # What becomes of the source's symlinks.
    copy_dirlinks: bool = False
    copy_unsafe_links: bool = False
    safe_links: bool = False
    munge_links: bool = False
    keep_dirlinks: bool = False

    # What becomes of what is replaced or deleted.
    backup: bool = False
    backup_dir: bytes | None = None
    suffix: bytes | None = None  # None: `~`, or none at all in `backup_dir`

    # What is chosen.
    filters: tuple[bytes, ...] = ()  # rules in order, with the files that they name read in
    gitignore: bool = False
    cvs_exclude: bool = False
    prune_empty_dirs: bool = False
    ignore_missing_args: bool = False
    delete_missing_args: bool = False
    implied_dirs: bool = True
    files_from: tuple[bytes, ...] | None = None  # the names themselves, below the one source
    relative: bool = False
    one_file_system: bool = False
    omit_mount_points: bool = False  # -xx: not even as empty folders
    checksum: bool = False
    update: bool = False
    ignore_times: bool = False
    size_only: bool = False
    modify_window: int = 0
    existing: bool = False
    ignore_existing: bool = False
    max_size: int | None = None
    min_size: int | None = None

    # What is deleted.
    delete: Deletion | None = None
    delete_excluded: bool = False
    max_delete: int | None = None
    force: bool = False
    allow_empty_source: bool = False
    ignore_errors: bool = False
    remove_source_files: bool = False
    remove_sent_files: bool = False  # remove only the sources that this run sent

    # How the data moves.
    dry_run: bool = False
    verify_only: bool = False
    whole_file: bool | None = None  # None: only in a local copy
    fuzzy: bool = False  # look for bases among files that the run does not cover, too
    partial: bool = True
    partial_dir: bytes | None = None
    temp_dir: bytes | None = None
    preallocate: bool = False
    delay_updates: bool = False
    inplace: bool = False
    append: bool = False
    append_verify: bool = False
    copy_devices: bool = False
    write_devices: bool = False
    mkpath: bool = False
    insecure_links: bool = False  # an option's path may lead through another user's symlink
    fsync: bool = False
    sqlite: bool = False
    bwlimit: int | None = None  # bytes a second
    timeout: int | None = None  # seconds of silence
    retry: bool = False
    watch: bool = False  # set by `watch()`, in each of its runs
    rounds: Rounds = "auto"
    alphabet: AlphabetName = "bytes"
    algorithm: Algorithm = "tuned"
    unpack: bool = True  # sync compressed files and programs by their contents, where that pays
    remember: bool = False  # the sender keeps copies of what it sends, to make patches from
    remember_size: int = 4 * 10**9  # the most bytes that those copies take
    check_bits: int | None = None  # forces short checks, to exercise repair

    # Whether the changed items are wanted. In a push they cost bytes; their counts always come.
    itemize: bool = False
    # What else to mention, as flags of --info: "name2" adds the items that do not change.
    info: tuple[str, ...] = ()

    @property
    def has_snapshots(self) -> bool:
        return bool(self.link_dest or self.copy_dest or self.compare_dest)

    @property
    def minds_unfinished_files(self) -> bool:
        """Whether a second run would go wrong unless it knew what the first left unfinished."""
        return self.update or self.ignore_existing or self.append or self.backup

    @property
    def removes_sources(self) -> bool:
        return (self.remove_source_files or self.remove_sent_files) and not self.dry_run

    @property
    def keeps_further_attributes(self) -> bool:
        return bool(self.xattrs or self.acls or self.atimes)


# A far end refuses an option that it does not know, so it is not told of those that only the other
# end uses. Any option that is not named here travels.
FOR_THE_NEAR_END: frozenset[str] = frozenset({"remember", "remember_size", "retry", "unpack"})
FOR_THE_SENDER: frozenset[str] = frozenset(
    [
        *("open_noatime", "copy_dirlinks", "copy_unsafe_links", "prune_empty_dirs"),
        *("ignore_missing_args", "omit_mount_points", "copy_devices"),
    ]
)
FOR_THE_RECEIVER: frozenset[str] = frozenset(
    [
        *("backup", "backup_dir", "suffix", "keep_dirlinks", "ignore_errors"),
        *("copy_dest", "compare_dest", "partial_dir", "temp_dir", "preallocate"),
        *("executability", "omit_link_times", "chown", "usermap", "groupmap", "super"),
        *("safe_links", "implied_dirs", "algorithm"),
        *("inplace", "append", "append_verify", "write_devices"),
    ]
)

# What --remote-option may tell the far end alone, and the fields that each sets there.
REMOTE_OPTIONS: dict[str, dict[str, bool | None]] = {
    "--fake-super": {"fake_super": True, "super": None},
    "--super": {"super": True},
    "--no-super": {"super": False},
    "--munge-links": {"munge_links": True},
}
