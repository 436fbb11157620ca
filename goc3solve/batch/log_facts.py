"""A case's network and division, and the time of each stage of its run."""

import re
from collections import defaultdict
from typing import Any

from goc3solve.runtime.log import Entry

_OFFICIAL = re.compile(r"C3[A-Z]\d+N(\d+)D([123])")


def log_facts(source: str, log: list[Entry]) -> dict[str, Any]:
    """A network is known by its buses, as in the paper. An official name tells what a log does not."""
    start, seconds = log[0] if log else {}, defaultdict[str, float](float)
    buses, division = map(int, named[-1]) if (named := _OFFICIAL.findall(source)) else (None, None)
    for entry in (entry for entry in log if "seconds" in entry):
        seconds[entry["stage"]] += entry["seconds"]
    stages = {stage: round(total, 2) for stage, total in seconds.items()}
    return {"network": start.get("buses", buses), "division": start.get("division") or division, "stages": stages}
