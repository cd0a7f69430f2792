import pytest

from vsync_cli.cli.output.screen import explaining
from vsync_cli.codes.compressor import zstd


@pytest.mark.parametrize(
    ("error", "code"),
    [
        (MemoryError(), 22),
        (ImportError("x.so: failed to map segment from shared object"), 22),
        (zstd.ZstdError("Unable to compress: Allocation error : not enough memory"), 22),
        (zstd.ZstdError("Unable to create ZSTD_CCtx instance."), 22),
        (RuntimeError("can't allocate lock"), 22),
        (KeyError("allocation.csv"), 14),
        (AttributeError("'Options' object has no attribute 'preallocate'"), 14),
        (ImportError("cannot import name 'fallocate'"), 14),
        (RuntimeError("preallocation failed to map segment"), 14),
    ],
    ids=repr,
)
def test_only_a_lack_of_memory_is_reported_as_one(error, code, monkeypatch):
    monkeypatch.delenv("VSYNC_DEBUG", raising=False)
    with explaining(lambda _: None) as outcome:
        raise error
    assert (outcome.exit_code, "out of memory" in outcome.message) == (code, code == 22)
