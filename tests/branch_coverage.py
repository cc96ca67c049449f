"""Fails unless the tests took enough of the branches of the code that moves the mirror."""

import json
import sys
from pathlib import Path

PACKAGES = ("controller/motion", "controller/mechanism", "drivers")
LEAST = 0.95


def main(report):
    files = json.loads(Path(report).read_text(encoding="utf-8"))["files"]
    enough = True
    for package in PACKAGES:
        its = {name: file for name, file in files.items() if name.startswith(f"{package}/")}
        taken = sum(len(file["executed_branches"]) for file in its.values())
        missed = [(name, *branch) for name, file in its.items() for branch in file["missing_branches"]]
        share = taken / (taken + len(missed))
        print(f"{package}: {share:.1%} of {taken + len(missed)} branches; {LEAST:.0%} are needed")
        if share < LEAST:
            enough = False
            print(*(f"  {name}:{line} never went on to line {to}" for name, line, to in missed), sep="\n")
    return 0 if enough else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
