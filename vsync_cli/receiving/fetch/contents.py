"""Cuts a conversation's result into files, and writes each through its writer."""

from collections.abc import Callable, Iterator

from vsync_cli.engine.interface import Chunk, Kept, in_bytes
from vsync_cli.errors import ProtocolError
from vsync_cli.receiving.changes import Writer
from vsync_cli.tree.read.file_sequence import Files


class Contents:
    """Splits chunks into files. Calls `before_waiting` when it has written all and needs more."""

    def __init__(
        self, chunks: Iterator[Chunk], old: Files, before_waiting: Callable[[], None]
    ) -> None:
        self.taken = 0  # bytes of the new sequence
        self.written = 0  # bytes of files, which differs from `taken` for views
        self._chunks, self._old, self._before_waiting = chunks, old, before_waiting
        self._held: memoryview | Kept = Kept(0)

    def wait_for_first(self) -> None:
        """Run the conversation's rounds, which must be over before a file is written in place."""
        self._hold(next(self._chunks, b""))

    def write_file(self, writer: Writer, size: int) -> None:
        for piece in self._take(size):
            if isinstance(piece, Kept):
                writer.keep(self._old, piece)
            else:
                writer.write(piece)
            self.written += len(piece)

    def take_view(self, view_size: int, file_size: int) -> Iterator[bytes]:
        """Yield the next bytes, which count as the writing of a file of `file_size`."""
        before, taken = self.written, 0
        for data in in_bytes(self._take(view_size), self._old):
            yield data
            taken += len(data)
            self.written = before + file_size * taken // view_size

    def finish(self) -> None:
        if self._held or any(self._chunks):
            raise ProtocolError("the far end sent more contents than it listed.")

    def _take(self, size: int) -> Iterator[memoryview | Kept]:
        while size:
            if not self._held:
                self._before_waiting()
                self._hold(next(self._chunks))
            piece, self._held = self._held[:size], self._held[size:]
            size -= len(piece)
            yield piece
            self.taken += len(piece)

    def _hold(self, chunk: Chunk) -> None:
        self._held = chunk if isinstance(chunk, Kept) else memoryview(chunk)
