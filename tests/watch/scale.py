"""What a save costs under --watch, as the tree grows.

scripts/watch-scale [FILES ...]
"""

import os
import sys
import tempfile
import time
from contextlib import chdir
from pathlib import Path
from statistics import median

from tests.watch.watching import watching

SAVES, IN_A_FOLDER = 40, 100


def processor_seconds(processes):
    ticks = (Path(f"/proc/{it}/stat").read_text().rpartition(")")[2].split() for it in processes)
    return sum(int(fields[11]) + int(fields[12]) for fields in ticks) / os.sysconf("SC_CLK_TCK")


def measure(files):
    for number in range(files):
        folder = Path(f"src/{number // IN_A_FOLDER // IN_A_FOLDER}/{number // IN_A_FOLDER}")
        if not number % IN_A_FOLDER:
            folder.mkdir(parents=True)
        (folder / str(number)).touch()
    text, waits = os.urandom(10_000).hex().encode(), []
    with watching("push", "--delete", patience=600) as watch:
        watch.save("0/0/0", text)
        before = processor_seconds(family := watch.family)
        for _ in range(SAVES):
            time.sleep(0.1)
            Path("src/0/0/0").write_bytes(text := text + b"one more line\n")
            began = time.monotonic()
            while Path("dst/0/0/0").stat().st_size != len(text):
                time.sleep(0.001)
            waits.append(time.monotonic() - began)
        spent = (processor_seconds(family) - before) / SAVES
        sizes = [it["bytes_sent"] + it["bytes_received"] for it in watch.updates[2:]]
        memory = int(Path(f"/proc/{watch.process.pid}/statm").read_text().split()[1]) * 4096
    print(
        f"| {files:,} | {1000 * median(waits):.0f} ms | {1000 * spent:.0f} ms | "
        f"{median(sizes):.0f} | {memory / 1e6:.0f} MB |"
    )


if __name__ == "__main__":
    print("| files | until it is there | processor, both ends | bytes | near end's memory |")
    print("|--:|--:|--:|--:|--:|")
    for count in map(int, sys.argv[1:] or [300, 300_000]):
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
            measure(count)
