"""Turns what the scan saw into what the sender offers, as the options ask."""

from array import array
from functools import cache
from stat import S_ISDIR, S_ISLNK

from vsync_cli.protocol.session import Session
from vsync_cli.tree.attributes.chmod import parse_chmod
from vsync_cli.tree.listing import Listing
from vsync_cli.tree.scan.symlink_targets import unmunged
from vsync_cli.tree.walk import Root


def as_offered(session: Session, listing: Listing, roots: list[Root]) -> tuple[Listing, list[Root]]:
    """Return the listing to offer, and each entry's root. `roots` is the same for the scan."""
    options = session.options
    if options.prune_empty_dirs:
        from vsync_cli.sending.pruning import pruned

        rules = cache(lambda root: session.filter_for(root, "receiver"))
        listing, roots = pruned(listing, roots, lambda root, path: rules(root).excludes(path, True))
    if options.keeps_further_attributes:
        from vsync_cli.protocol.further_attributes import add_further_attributes

        add_further_attributes(session, "sender", listing, roots)
    if options.munge_links:
        listing.targets = unmunged(listing.targets)
    _apply_chmod(listing, options.chmod)
    return listing, roots


def _apply_chmod(listing: Listing, clauses: tuple[str, ...]) -> None:
    if clauses:
        chmod = parse_chmod(",".join(clauses))
        changed = {
            mode: mode if S_ISLNK(mode) else chmod.apply(mode, S_ISDIR(mode))
            for mode in set(listing.modes)
        }
        listing.modes = array("q", map(changed.__getitem__, listing.modes))
