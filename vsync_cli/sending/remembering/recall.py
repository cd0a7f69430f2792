"""The sender's answer to RECALL: which old files it has copies of."""

from vsync_cli.protocol.messages.patches import Recall, Recalled, write_recalled
from vsync_cli.protocol.wire import Wire
from vsync_cli.sending.remembering.copies import Copies
from vsync_cli.sending.remembering.store import Store


def answer_recall(wire: Wire, recall: Recall, store: Store) -> tuple[list[int], Copies]:
    """Send RECALLED. Return the files that the patch is to make, and its old contents."""
    found = {name: store.find(name, wire.link.glance) for name in set(recall.fingerprints)}
    copies = {at: copy for at, name in enumerate(recall.fingerprints) if (copy := found[name])}
    lacking, old = set(range(len(recall.fingerprints))) - set(copies), Copies([*copies.values()])
    # A conversation would search the old files that are no basis, so without them it does better.
    takes_unpaired = bool(copies) and max(lacking, default=-1) < len(recall.paired)
    holes = {at: copy.holes for at, copy in copies.items() if copy.holes}
    write_recalled(wire, recalled := Recalled(lacking, holes, old.size, takes_unpaired))
    return recalled.entries(recall), old
