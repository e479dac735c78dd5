"""Checks that `packwatch decode` finds the protocol of real captures and pasted logs by itself.

    check_detection.py PACKWATCH SHARED

SHARED holds `captures/` and `pasted/`. A capture passes if the right protocol is picked, or if it is called ambiguous
with the right protocol among the candidates. One that holds no reading passes if none is made of it.
"""

import json
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

TIMEOUT_S = 60
PASTED_PROTOCOLS = ("jbd", "pylontech")


@dataclass
class Capture:
    name: str
    text: bytes
    # None if it holds no reading.
    protocol: str | None
    options: list[str] = field(default_factory=list)


def real_captures(folder: Path) -> Iterator[Capture]:
    for file in sorted(folder.rglob("*.jsonl")):
        for line in file.read_text().splitlines():
            case = json.loads(line)
            lines = case["chunks"]
            if "#" in lines[0]:
                lines = [f"(1700000000.{index:06d}) can0 {frame}" for index, frame in enumerate(lines)]
            options = [f"--option={key}={value}" for key, value in case.get("options", {}).items()]
            protocol = case["protocol"] if case["expect"] else None
            yield Capture(case["id"], "\n".join([*lines, ""]).encode(), protocol, options)
    for file in sorted(folder.rglob("jk-*-ble.hex")):
        yield Capture(file.name, file.read_bytes(), "jk")


def pasted_logs(folder: Path) -> Iterator[Capture]:
    for file in sorted(folder.iterdir()):
        if file.suffix not in (".md", ".dbc"):
            protocol = file.name.split("-")[0]
            yield Capture(file.name, file.read_bytes(), protocol if protocol in PASTED_PROTOCOLS else None)


def judge(binary: str, capture: Capture) -> tuple[str, str]:
    """Gives the verdict, and what `decode` said."""
    command = [binary, "decode", *capture.options]
    run = subprocess.run(command, input=capture.text, capture_output=True, timeout=TIMEOUT_S, check=False)
    picked = {json.loads(line)["protocol"] for line in run.stdout.splitlines()}
    message = run.stderr.decode().strip().rpartition("\n")[2]
    if picked == ({capture.protocol} if capture.protocol else set()) and run.returncode in (0, 1):
        return "right", ""
    if picked:
        return "wrong", f"it was taken for {', '.join(picked)}"
    if "ambiguous" in message and f"`{capture.protocol}`" in message:
        return "ambiguous", message
    return "missed", message


def main() -> int:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    binary = sys.argv[1]
    shared = Path(sys.argv[2])
    counts: Counter[str] = Counter()
    for capture in [*real_captures(shared / "captures"), *pasted_logs(shared / "pasted")]:
        verdict, message = judge(binary, capture)
        counts[verdict] += 1
        if verdict != "right":
            print(f"{capture.name}: {verdict}: {message}")
    print("detection: " + ", ".join(f"{counts[name]} {name}" for name in ("right", "ambiguous", "wrong", "missed")))
    return 1 if counts["wrong"] or counts["missed"] or not counts["right"] else 0


if __name__ == "__main__":
    sys.exit(main())
