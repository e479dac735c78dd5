"""Holds what `packwatch scan` makes of real advertisements against the protocol that each device speaks.

    check_advertisements.py PACKWATCH ADVERTISEMENTS.json

It fails if a device is called likely to speak only protocols that it does not, or if a battery whose protocol has a BLE
form in this build is not among the few candidates.
"""

import json
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

WRONG = "named wrongly with confidence"
MISSED = "missed"
ROW = re.compile(r" dBm *(?:(likely|perhaps) (.+))?$")


def output_of(*command: str) -> list[str]:
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=60).stdout.split("\n")


def ble_protocols(binary: str) -> set[str]:
    rows = [re.split(r"  +", line) for line in output_of(binary, "plugin", "list") if line]
    return {row[0].split(", ")[0] for row in rows if "ble" in row[1].split(", ")}


def verdict(protocol: str | None, has_ble_form: bool, word: str | None, candidates: list[str]) -> str:
    if protocol in candidates:
        if word == "perhaps":
            return "among a few possible protocols"
        return "named alone" if len(candidates) == 1 else "among a few likely protocols"
    if word == "likely":
        return WRONG
    return MISSED if has_ble_form else "of no protocol that is read over BLE, and not called likely"


def main() -> int:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    binary, file = sys.argv[1:]
    devices = json.loads(Path(file).read_text())["advertisements"]
    rows = [row for line in output_of(binary, "scan", "--all", "--from", file) if (row := ROW.search(line))]
    spoken = ble_protocols(binary)
    counts: Counter[str] = Counter()
    for device, row in zip(devices, rows, strict=True):
        protocol = device["protocol"]
        result = verdict(protocol, protocol in spoken, row[1], (row[2] or "").split(" or "))
        counts[result] += 1
        if result in (WRONG, MISSED):
            print(f"{result}: {device['name']!r} speaks {protocol}; scan says {row[1] or 'nothing'} {row[2] or ''}")
    print(f"advertisements: {len(devices)}")
    for result, count in counts.most_common():
        print(f"{count:5} {result}")
    return 1 if counts[WRONG] or counts[MISSED] or not devices else 0


sys.exit(main())
