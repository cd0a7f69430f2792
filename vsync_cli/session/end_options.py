"""The few options that are not the same at both ends.

As in rsync, --fake-super and --munge-links are for the end at which they are typed, and
--remote-option gives them to the other. In a local copy, the typed end is the sender and the other
the receiver, though --fake-super is then for both. --cvs-exclude draws on each end's own home
folder, except that a push goes by the user's alone.
"""

from vsync_cli.errors import UsageError
from vsync_cli.options import REMOTE_OPTIONS, Options
from vsync_cli.protocol.messages.hello import Direction
from vsync_cli.tree.filters.rules import expand
from vsync_cli.tree.path_access import PathAccess


def for_each_end(options: Options, direction: Direction) -> tuple[Options, Options]:
    """Those of the near end, and those that the far end is to be told."""
    remote: dict[str, object] = {}
    for word in options.remote_option:
        if word not in REMOTE_OPTIONS:
            raise UsageError(f"--remote-option takes only {', '.join(REMOTE_OPTIONS)}, not {word}.")
        remote |= REMOTE_OPTIONS[word]
    options = options.replace(remote_option=())
    if direction is not Direction.PULL:
        options = _with_cvs_rules(options, personal=True)
    if direction is Direction.COPY:
        near, far = options.replace(munge_links=False).replace(**remote), options
    else:
        is_super = (direction is Direction.PUSH and options.super) or None
        near, far = options, options.replace(fake_super=False, munge_links=False, super=is_super)
        far = far.replace(**remote)
    if direction is not Direction.PUSH and options.has_snapshots:
        far = far.replace(omit_dir_times=False)  # folders are compared with the snapshot's even so
    # In a pull, as in rsync, even --delete-excluded spares what CVS ignores.
    near = _with_cvs_rules(near, personal=True, sides=b"sr")
    return settled(near), _without_needless_faking(far)


def settled(options: Options, *, is_confined: bool = False) -> Options:
    """As an end acts on them."""
    return _with_cvs_rules(_without_needless_faking(options), personal=not is_confined)


def equip(access: PathAccess, options: Options, *, is_receiver: bool) -> None:
    """A receiver that keeps access times must not move them by its own reading."""
    access.insecure_links = options.insecure_links
    access.spares_atimes = options.open_noatime or (is_receiver and options.atimes)
    if options.fake_super:
        from vsync_cli.tree.attributes.fake_super import FakeSuper

        access.fake_super = FakeSuper()


def _without_needless_faking(options: Options) -> Options:
    if options.fake_super and options.super is not None:
        return options.replace(fake_super=False)
    if options.fake_super and options.xattrs > 1:
        raise UsageError(
            "--fake-super cannot be used with -XX, which copies its marks as they are."
        )
    return options


def _with_cvs_rules(options: Options, *, personal: bool, sides: bytes = b"") -> Options:
    if not options.cvs_exclude:
        return options
    rules = expand([b":C" + sides, b"-C" + sides], personal=personal)
    return options.replace(cvs_exclude=False, filters=options.filters + rules)
