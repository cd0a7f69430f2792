"""A script that unpacks some of conda-forge's packages, each checked against its index's digest.

It runs in a process of its own, with py-rattler on its path. Nothing in a package is run, so the
packages can be for any processor.
"""

import asyncio
import hashlib
import sys
import tempfile
from pathlib import Path

_PATIENCE = 900  # seconds for one download


async def fetch(
    prefix: str, channel: str, platform: str, glibc: str, wanted: str, *kept: str
) -> None:
    """Resolve `wanted` for the platform, and unpack the packages that `kept` names."""
    import rattler
    from rattler.package_streaming import download_to_path, extract

    client = rattler.Client.default_client(timeout=_PATIENCE)
    system = [
        rattler.GenericVirtualPackage(
            rattler.PackageName(name), rattler.Version(version), rattler.BuildString("0")
        )
        for name, version in (("__glibc", glibc), ("__linux", "3.10"), ("__unix", "0"))
    ]
    with tempfile.TemporaryDirectory(dir=prefix) as work:
        records = await rattler.solve(
            [channel],
            [wanted],
            gateway=rattler.Gateway(cache_dir=Path(work), client=client),
            platforms=[platform, "noarch"],
            virtual_packages=system,
            constraints=["icu <0"],  # some builds of SQLite link to it, and it is 30 MB
        )
        for record in (each for each in records if each.name.normalized in kept):
            package = Path(work, Path(record.file_name).name)
            await download_to_path(client, record.url, package)
            if hashlib.sha256(package.read_bytes()).digest() != record.sha256:
                raise ValueError(f"{package.name} does not have the digest that its index gives")
            extract(package, prefix)


if __name__ == "__main__":
    try:
        asyncio.run(fetch(*sys.argv[1:]))
    except Exception as error:  # rattler's errors have no common base
        sys.exit(str(error))
