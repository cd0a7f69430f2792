"""Stands in for ssh: runs the far command here, behind a link that counts, delays and paces.

    link.py REPORT ROUND_TRIP_SECONDS BYTES_A_SECOND [SSH OPTION...] HOST COMMAND...

It writes the bytes that crossed, both ways together, to REPORT.
"""

import os
import sys
import time
from queue import Queue
from threading import Thread

CHUNK = 1 << 16
WINDOW = 64  # chunks in flight; ssh and TCP together buffer about as much


def carry(source: int, sink: int, delay: float, speed: float, sizes: list[int]) -> None:
    flying: Queue[tuple[float, bytes]] = Queue(WINDOW)

    def launch() -> None:
        busy_until, chunk = 0.0, b"first"
        while chunk:
            chunk = os.read(source, CHUNK)
            sizes.append(len(chunk))
            busy_until = max(busy_until, time.monotonic()) + len(chunk) / speed
            flying.put((busy_until + delay, chunk))

    Thread(target=launch, daemon=True).start()
    with open(sink, "wb") as output:
        while (flight := flying.get())[1]:
            time.sleep(max(0, flight[0] - time.monotonic()))
            output.write(flight[1])
            output.flush()


def main() -> None:
    report, round_trip, speed, *words = sys.argv[1:]
    while words[0].startswith("-"):
        del words[: 2 if words[0] in ("-l", "-o") else 1]
    (far_input, up), (down, far_output) = os.pipe(), os.pipe()
    streams = [(os.POSIX_SPAWN_DUP2, far_input, 0), (os.POSIX_SPAWN_DUP2, far_output, 1)]
    far = os.posix_spawnp("sh", ["sh", "-c", " ".join(words[1:])], os.environ, file_actions=streams)
    os.close(far_input)
    os.close(far_output)
    for stream in 0, 1:
        os.set_blocking(stream, True)
    sizes: list[int] = []
    terms = float(round_trip) / 2, float(speed), sizes
    Thread(target=carry, args=(0, up, *terms), daemon=True).start()
    carry(down, os.dup(1), *terms)
    with open(report, "w") as file:
        file.write(str(sum(sizes)))
    os._exit(os.waitstatus_to_exitcode(os.waitpid(far, 0)[1]))


if __name__ == "__main__":
    main()
