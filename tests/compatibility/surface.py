"""The public surface against its snapshot. `python -m tests.compatibility.surface` records what is new.

A line is one fact that a user's program may rely on. So an addition is new lines and nothing else, and
whatever could break a program makes a recorded line untrue.
"""

import re
import sys
from pathlib import Path

from tests.compatibility import facts_of_programs, facts_of_the_server
from tests.compatibility.formats import FORMATS

SNAPSHOT = Path(__file__).with_name("surface.txt")
HOW_TO_ADD = "python -m tests.compatibility.surface"
_HEADER = f"# What stays compatible: see docs/compatibility.md. `{HOW_TO_ADD}` adds to it.\n"
_RANGE = re.compile(r"(.* takes) (\S+) to (\S+)")


def present():
    formats = (f"format {name} {old}" for name, now in FORMATS.items() for old in range(1, now + 1))
    return {*facts_of_programs.facts(), *facts_of_the_server.facts(), *formats}


def recorded():
    return {line for line in SNAPSHOT.read_text(encoding="utf-8").splitlines() if line and line[0] != "#"}


def broken(promised, facts):
    """The promises that no longer hold. A range may have widened, and a command may need less."""
    ranges = {found[1]: found for found in map(_RANGE.fullmatch, facts) if found}

    def widened(promise):
        old = _RANGE.fullmatch(promise)
        new = old and ranges.get(old[1])
        return new and float(new[2]) <= float(old[2]) and float(old[3]) <= float(new[3])

    def needs_less(promise):
        command, _, old = promise.partition(": needs ")
        now = (fact.partition(": needs ")[2] for fact in facts if fact.startswith(f"{command}: needs "))
        return old and any({*new.split(", ")} <= {*old.split(", "), "nothing"} for new in now)

    return sorted(promise for promise in promised - facts if not (widened(promise) or needs_less(promise)))


def main():
    promised, facts = recorded(), present()
    SNAPSHOT.write_text(_HEADER + "".join(f"{line}\n" for line in sorted(promised | facts)), encoding="utf-8")
    print(f"Added {len(facts - promised)} lines to {SNAPSHOT.name}.")
    if lost := broken(promised, facts):
        sys.exit(
            "\n  ".join(["These no longer hold. Mend the code; delete only what no release had:", *lost])
        )


if __name__ == "__main__":
    main()
