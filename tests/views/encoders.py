"""Real encoders, each as a function from bytes and a level to a gzip or zip file."""

import importlib.util
import shutil
import subprocess
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

JAVA = """
public class Pack {
    public static void main(String[] args) throws Exception {
        try (var out = new java.util.zip.GZIPOutputStream(System.out) {
            { def.setLevel(Integer.parseInt(args[0])); }
        }) { System.in.transferTo(out); }
    }
}
"""
GO = """
package main
import ("compress/gzip"; "io"; "os"; "strconv")
func main() {
    level, _ := strconv.Atoi(os.Args[1])
    out, _ := gzip.NewWriterLevel(os.Stdout, level)
    io.Copy(out, os.Stdin)
    out.Close()
}
"""
NODE = "process.stdin.pipe(zlib.createGzip({level: %d})).pipe(process.stdout)"


class Encoder(NamedTuple):
    name: str
    needs: str  # a program, or a module
    family: bool  # whether a matcher of ours predicts it
    pack: Callable[[bytes, int], bytes]
    levels: tuple[int, ...] = tuple(range(1, 10))

    def present(self):
        return bool(shutil.which(self.needs) or importlib.util.find_spec(self.needs))


def program(line, **files):
    """Runs with the data as its input and in the file `in`. It writes `out.zip` or its output."""

    def pack(data, level):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "in").write_bytes(data)
            for suffix, text in files.items():
                Path(folder, f"Pack.{suffix}").write_text(text)
            words = [word.replace("%d", str(level)) for word in line]
            done = subprocess.run(words, input=data, capture_output=True, cwd=folder, check=True)
            return done.stdout or Path(folder, "out.zip").read_bytes()

    return pack


def module(name):
    return lambda data, level: importlib.import_module(name).compress(data, level, mtime=0)


def by_zlib(data, level=6, memory=8, strategy=0, window=15, wrapped=True):
    packer = zlib.compressobj(level, 8, 16 + window if wrapped else -window, memory, strategy)
    return packer.compress(data) + packer.flush()


REAL_ZLIB = not hasattr(zlib, "ZLIBNG_VERSION") and "ng" not in zlib.ZLIB_RUNTIME_VERSION
ENCODERS = [
    Encoder("Python's zlib", "zlib", REAL_ZLIB, by_zlib),
    Encoder("zlib, memLevel 9", "zlib", REAL_ZLIB, lambda data, level: by_zlib(data, level, 9)),
    Encoder("GNU gzip", "gzip", True, program(["gzip", "-%d"])),
    Encoder("GNU gzip --rsyncable", "gzip", True, program(["gzip", "--rsyncable", "-%d"])),
    Encoder("pigz", "pigz", REAL_ZLIB, program(["pigz", "-p2", "-%d"])),
    Encoder("pigz -p1", "pigz", REAL_ZLIB, program(["pigz", "-p1", "-%d"])),
    Encoder("Info-ZIP", "zip", True, program(["zip", "-q", "-%d", "out.zip", "in"])),
    Encoder("Java", "javac", REAL_ZLIB, program(["java", "Pack.java", "%d"], java=JAVA)),
    Encoder("Go", "go", True, program(["go", "run", "Pack.go", "%d"], go=GO), (1, *range(4, 10))),
    Encoder("Node", "node", False, program(["node", "-e", NODE])),
    Encoder("zlib-ng", "zlib_ng", False, module("zlib_ng.gzip_ng")),
    Encoder("ISA-L", "isal", False, module("isal.igzip"), (0, 1, 2, 3)),
    Encoder(
        "libdeflate",
        "libdeflate-gzip",
        False,
        program(["libdeflate-gzip", "-%d"]),
        (*range(1, 13),),
    ),
    Encoder(
        "7-Zip", "7zz", False, program(["7zz", "a", "-bso0", "-bsp0", "-mx%d", "out.zip", "in"])
    ),
    Encoder("zopfli", "zopfli", False, program(["zopfli", "-c", "--i%d", "in"]), (1, 15)),
]
