"""`python -m benchmark [SECTION...] [--quick] [--write] [--beside M3]`."""

import argparse
import compileall
import importlib
import os
import platform
import re
import signal
import subprocess
import sys
import time
from datetime import UTC, datetime
from pathlib import Path

from benchmark.figures import BenchmarkError, with_section
from benchmark.sections.start import OTHER_M3

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "performance.md"
SECTIONS = (
    "switch",
    "repeatability",
    "computing",
    "wires",
    "wirings",
    "memory",
    "start",
    "status",
    "scaling",
    "trends",
)

_LIMIT_S = 600


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmark", description="Measure the controller.")
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)}; default all"
    )
    purpose = parser.add_mutually_exclusive_group()
    purpose.add_argument(
        "--quick", action="store_true", help="a short trial, whose figures are not to be kept"
    )
    purpose.add_argument("--write", action="store_true", help="put the figures into docs/performance.md")
    parser.add_argument(
        "--beside",
        type=Path,
        metavar="M3",
        help="the `m3` of another checkout, which `start` measures in turns with ours",
    )
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := [name for name in options.sections if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]!r}: choose from {', '.join(SECTIONS)}")
    if options.here:
        return _measure_here(*options.sections, quick=options.quick)
    if options.beside:
        if not (options.beside.is_file() and os.access(options.beside, os.X_OK)):
            parser.error(f"{options.beside} is not a program: name another checkout's .venv/bin/m3")
        os.environ[OTHER_M3] = str(options.beside.absolute())
    # As pip does on installing: with PYTHONDONTWRITEBYTECODE set, each start would compile its sources.
    for package in ("controller", "drivers", "simulator"):
        compileall.compile_dir(ROOT / package, quiet=2)
    failed = [name for name in options.sections or SECTIONS if not _run(name, options.quick, options.write)]
    if failed:
        print(f"Not measured: {', '.join(failed)}. The reasons are above.", file=sys.stderr)
    return 1 if failed else 0


def _run(name: str, quick: bool, write: bool) -> bool:
    print(f"## {name}\n", flush=True)
    start_s = time.monotonic()
    try:
        text = _measure_apart(name, quick)
        print(f"{text}\n\n({time.monotonic() - start_s:.0f} s)\n", flush=True)
        if write:
            PAGE.write_text(with_section(PAGE.read_text("utf-8"), name, text), "utf-8")
    except (BenchmarkError, OSError) as error:
        print(error, file=sys.stderr)
        return False
    return True


def _measure_apart(name: str, quick: bool) -> str:
    """In a process group of its own, so that a section that fails or hangs leaves nothing to the next."""
    command = [sys.executable, "-m", "benchmark", "--here", name, *["--quick"] * quick]
    if name in ("wires", "wirings"):
        command[:0] = _own_network()
    with subprocess.Popen(
        command, cwd=ROOT, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, encoding="utf-8", process_group=0
    ) as process:
        try:
            text, _ = process.communicate(timeout=_LIMIT_S)
        except subprocess.TimeoutExpired:
            raise BenchmarkError(f"{name} was not over after {_LIMIT_S} s.") from None
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
    if process.returncode:
        raise BenchmarkError(f"{name} failed.")
    return text.strip()


def _own_network() -> list[str]:
    """Raw frames stay in a network of their own. `-r` needs no root, but forfeits real-time priority."""
    privileged = subprocess.run(["unshare", "-n", "true"], stderr=subprocess.DEVNULL).returncode == 0
    return ["unshare", "-n" if privileged else "-rn"]


def _measure_here(name: str, *, quick: bool) -> int:
    try:
        print(importlib.import_module(f"benchmark.sections.{name}").measure(quick).markdown(_stamp()))
    except BenchmarkError as error:
        print(error, file=sys.stderr)
        return 1
    return 0


def _stamp() -> str:
    cpu_info = Path("/proc/cpuinfo").read_text()
    model = re.search(r"^model name\s*: (.+)", cpu_info, re.MULTILINE)
    kind = "virtual processors" if "hypervisor" in cpu_info else "processors"
    return (
        f"Measured on {datetime.now(UTC):%Y-%m-%d}: {model[1] if model else platform.machine()}, "
        f"{len(os.sched_getaffinity(0))} {kind}, Python {platform.python_version()}."
    )


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
