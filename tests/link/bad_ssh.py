"""Stands in for ssh, over a link that misbehaves as a plan says.

    bad_ssh.py FOLDER HOST COMMAND...

FOLDER/plan is a JSON list with an object for each connection; the last serves all later ones. Each
connection adds a line to FOLDER/logins, and keeps its count of bytes in FOLDER/N.up and N.down.

| key | the connection |
|---|---|
| refuse | is not made: ssh says this, and exits with 255 |
| cut, way | drops after so many bytes one way, "up" unless said |
| stall | then stays silent, and does not drop |
| orphan | then drops, but the far end does not learn of it |
| rate, delay | carries so many bytes a second, so many seconds late |
| before, after | runs this shell command first, or once the far end has ended |
"""

import json
import os
import subprocess
import sys
import threading
import time
from pathlib import Path
from queue import SimpleQueue

WAYS = "up", "down"


def carry(source, sink, way, plan, counter):
    flying, limit = SimpleQueue(), plan.get("cut") if plan.get("way", "up") == way else None

    def launch():
        chunk = b"first"
        while chunk:
            chunk = os.read(source, 1 << 14)
            time.sleep(len(chunk) / plan.get("rate", 1e12))
            flying.put((time.monotonic() + plan.get("delay", 0), chunk))

    threading.Thread(target=launch, daemon=True).start()
    total = 0
    while (arrival := flying.get())[1] and not plan.get("is_dead"):
        time.sleep(max(arrival[0] - time.monotonic(), 0))
        total += os.write(sink, arrival[1][: None if limit is None else limit - total])
        os.pwrite(counter, b"%12d" % total, 0)
        if total == limit:
            drop(plan, sink)
    if not plan.get("is_dead"):
        os.close(sink)


def drop(plan, sink):
    plan["is_dead"] = True
    time.sleep(600 * plan.get("stall", 0))
    if plan.get("orphan"):  # something else keeps the far end's streams open, until it ends
        quiet = dict.fromkeys(["stdout", "stderr"], subprocess.DEVNULL)
        subprocess.Popen("cat", stdin=plan["far"].stdout, pass_fds=[sink], **quiet)
    os._exit(255)


def main(folder, _, *command):
    with open(folder / "logins", "a+") as logins:
        number = logins.tell()
        logins.write("\n")
    plans = json.loads((folder / "plan").read_text())
    plan = plans[min(number, len(plans) - 1)]
    subprocess.run(plan.get("before", ":"), shell=True, check=True, stdin=subprocess.DEVNULL)
    if "refuse" in plan:
        print(plan["refuse"], file=sys.stderr)
        return 255
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    script = f"{' '.join(command)}; status=$?; {plan.get('after', ':')}; exit $status"
    far = plan["far"] = subprocess.Popen(["sh", "-c", script], **pipes)
    up, down = (os.open(folder / f"{number}.{way}", os.O_WRONLY | os.O_CREAT) for way in WAYS)
    arguments = 0, far.stdin.fileno(), "up", plan, up
    threading.Thread(target=carry, args=arguments, daemon=True).start()
    carry(far.stdout.fileno(), 1, "down", plan, down)
    time.sleep(600 * plan.get("is_dead", 0))
    return far.wait()


if __name__ == "__main__":
    threading.excepthook = lambda _: None  # a broken pipe ends a direction
    os._exit(main(Path(sys.argv[1]), *sys.argv[2:]))
