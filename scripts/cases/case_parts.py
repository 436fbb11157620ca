"""What the case-making scripts share."""

import gzip
import json
from pathlib import Path

from goc3solve.data.document import Item


def save(document: Item, path: Path) -> Path:
    payload = json.dumps(document, separators=(",", ":")).encode()
    path.write_bytes(gzip.compress(payload, mtime=0) if path.suffix == ".gz" else payload)
    return path
