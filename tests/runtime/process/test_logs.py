import json
import os
import pty
import subprocess
import sys

LOG = """
import logging, structlog
from controller.runtime.process.logs import configure_logging
configure_logging()
"""


def test_a_pipe_gets_one_json_object_a_line_whoever_logs_whatever():
    code = LOG + "structlog.get_logger().info('locked', reason='a\\nb'); logging.warning('%d left', 3)"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    ours, theirs = map(json.loads, result.stderr.splitlines())
    assert ours.items() >= {"event": "locked", "reason": "a\nb", "level": "info", "process": "scan"}.items()
    assert ours["timestamp"].endswith("Z")
    assert (theirs["event"], theirs["level"]) == ("3 left", "warning")


def test_a_terminal_gets_readable_lines_that_it_cannot_mistake_for_commands():
    screen, terminal = pty.openpty()
    code = LOG + "structlog.get_logger().info('locked', reason='\\x1b[2J')"
    subprocess.run([sys.executable, "-c", code], stderr=terminal, check=True)
    shown = os.read(screen, 4096)
    os.close(screen)
    os.close(terminal)
    assert b"locked" in shown
    assert b"{" not in shown
    assert b"\x1b[2J" not in shown


def test_a_reader_that_stalls_costs_log_lines_and_holds_nothing_up():
    code = LOG + "for _ in range(4000): logging.warning('x' * 100)\nprint('went on')"
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as child:
        assert child.stdout.readline() == b"went on\n"
        assert len(child.stderr.readlines()) < 4000
