"""Downloads the official archives of the competition's fourth event. Run it again to resume.

python scripts/download_cases.py FOLDER [--only 00073 00617]
"""

import argparse
import http.client
import sys
import urllib.error
import urllib.request
import zipfile
from pathlib import Path

from rich.console import Console
from rich.progress import DownloadColumn, Progress, TransferSpeedColumn

BASE_URL = "https://data.openei.org/files/5997"
NETWORKS = ("00073", "00617", "01576", "02000", "04224", "06049", "06717", "08316D1", "08316D2", "08316D3", "23643")
_CHUNK = 1 << 16


def download(url: str, target: Path, progress: Progress) -> None:
    """Bytes gather in a .part file, which takes the archive's name only once it is a whole zip."""
    partial = target.with_name(target.name + ".part")
    have = partial.stat().st_size if partial.exists() else 0
    try:
        with urllib.request.urlopen(
            urllib.request.Request(url, headers={"Range": f"bytes={have}-"}), timeout=60
        ) as response:
            have = have if response.status == http.HTTPStatus.PARTIAL_CONTENT else 0
            total = have + response.length if response.length is not None else None
            bar = progress.add_task(target.name, total=total, completed=have)
            with partial.open("ab" if have else "wb") as file:
                while chunk := response.read1(_CHUNK):
                    progress.advance(bar, file.write(chunk))
        if total is not None and partial.stat().st_size < total:
            raise OSError("the connection ended early; run again to resume")
    except urllib.error.HTTPError as error:
        if error.code != http.HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE or not have:  # else nothing was missing
            raise
    if not zipfile.is_zipfile(partial):
        partial.unlink()
        raise OSError("what arrived is not a zip archive")
    partial.replace(target)


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--only", nargs="+", choices=NETWORKS, default=NETWORKS, metavar="NETWORK", help=", ".join(NETWORKS)
    )
    parser.add_argument("--base-url", default=BASE_URL)
    settings, failed = parser.parse_args(arguments), False
    with Progress(
        *Progress.get_default_columns(), DownloadColumn(), TransferSpeedColumn(), console=Console(stderr=True)
    ) as progress:
        for name in (f"C3E4N{network}_20231002.zip" for network in settings.only):
            try:
                settings.folder.mkdir(parents=True, exist_ok=True)
                if not (settings.folder / name).exists():
                    download(f"{settings.base_url}/{name}", settings.folder / name, progress)
            except (OSError, ValueError, http.client.HTTPException) as error:
                print(f"error: {name}: {error}", file=sys.stderr)
                failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
