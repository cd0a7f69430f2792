"""Asks the sender for the digests of files, and hashes the old files that may equal them."""

from collections.abc import Callable, Mapping

from vsync_cli.protocol.messages.compare import read_digests, write_compare, write_guesses
from vsync_cli.protocol.messages.file_selection import MAX_SELECTED, Selections
from vsync_cli.protocol.session import Session
from vsync_cli.protocol.wire import Kind
from vsync_cli.receiving.changes import Comparison
from vsync_cli.report import Progress
from vsync_cli.tree.read.digests import NO_DIGEST, digest_and_stamp_of, digest_of
from vsync_cli.tree.read.file_sequence import File, read_small_ones
from vsync_cli.tree.walk import Walker


def compare(
    session: Session,
    selections: Selections,
    questions: Mapping[int, File | None],
    walker: Walker,
    hash_old: Callable[[File], tuple[bytes, int]],
) -> dict[int, Comparison]:
    """Return a comparison for each entry. Both ends hash their files at the same time."""
    answers, empty = {}, Comparison(digest_of(b""), NO_DIGEST, 0)
    entries = sorted(filter(selections.has, questions))
    for start in range(0, len(entries), MAX_SELECTED):
        asked, old = entries[start : start + MAX_SELECTED], []
        session.journal.progress(Progress("comparing"))
        bits = write_compare(session, selections, asked)
        files = [questions[entry] for entry in asked]
        for file, read in zip(files, read_small_ones(walker, files), strict=True):
            if read:
                old.append(digest_and_stamp_of(read))
            else:
                old.append(hash_old(file) if file else (NO_DIGEST, 0))
            session.wire.link.glance()
        write_guesses(session, guesses := [digest for digest, _ in old], bits)
        digests = read_digests(session, session.wire.expect(Kind.DIGESTS), guesses)
        for entry, digest, (old_digest, stamp) in zip(asked, digests, old, strict=True):
            answers[entry] = Comparison(digest, old_digest, stamp)
    return dict.fromkeys(questions.keys() - answers.keys(), empty) | answers
