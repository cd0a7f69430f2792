"""Adds to a scan's listing what only some runs keep: access times, extended attributes and ACLs.

It is a pass of its own, so that the scan of any other run pays nothing for it.
"""

from array import array
from collections.abc import Sequence
from stat import S_ISDIR, S_ISLNK
from typing import Literal

from vsync_cli.errors import IncompatibleError
from vsync_cli.protocol.session import Session
from vsync_cli.tree.attributes.acls import Acls
from vsync_cli.tree.attributes.extended import ExtendedAttributes, Scope
from vsync_cli.tree.attributes.timestamps import SECOND
from vsync_cli.tree.attributes.xattr_calls import IS_LINUX, Entry
from vsync_cli.tree.filters.filter import xattr_filter
from vsync_cli.tree.listing import Listing, clamp_time
from vsync_cli.tree.walk import Root, Walker

Side = Literal["sender", "receiver"]


def extended_attributes(session: Session, side: Side) -> ExtendedAttributes:
    options = session.options
    if options.acls and not (IS_LINUX or options.fake_super):
        raise IncompatibleError("vsync keeps ACLs only on Linux. Leave out --acls.")
    excludes = xattr_filter(options.filters, side, delete_excluded=options.delete_excluded)
    is_sender = side == "sender"
    return ExtendedAttributes(
        Scope(
            options.xattrs, options.acls, excludes, is_sender, session.is_super, options.fake_super
        )
    )


def add_further_attributes(
    session: Session, side: Side, listing: Listing, roots: Sequence[Root]
) -> None:
    """What cannot be read is listed as unknown, and the sender says so."""
    options, extended = session.options, extended_attributes(session, side)
    listing.atimes = array("q", [0]) * (len(listing) * options.atimes)
    listing.xattrs = [None] * (len(listing) * bool(options.xattrs))
    listing.acls = [None] * (len(listing) * options.acls)
    records: dict[bytes | None, bytes | None] = {}  # so that entries share those that are equal
    shared: dict[Acls | None, Acls | None] = {}
    with Walker() as walker:
        for index in range(listing.is_bare, len(roots)):
            root, path, mode = roots[index], listing.path(index), listing.modes[index]
            try:
                with Entry(*walker.locate(root, path), follow=root.follows(path)) as entry:
                    if options.atimes and not (S_ISDIR(mode) or S_ISLNK(mode)):
                        listing.atimes[index] = clamp_time(entry.status().st_atime_ns) // SECOND
                    if options.xattrs or options.acls:
                        record, acls = extended.read(entry, mode)
                        if options.xattrs:
                            listing.xattrs[index] = records.setdefault(record, record)
                        if options.acls:
                            listing.acls[index] = shared.setdefault(acls, acls)
            except FileNotFoundError:
                pass  # reported if its contents are wanted
            except OSError as error:
                if side == "sender":
                    session.journal.failed(
                        f"cannot read the attributes of {root.show(path)}", error
                    )
