"""Messages and progress bars share one terminal."""

import io
import logging
from contextlib import redirect_stderr, redirect_stdout

from dissensus import progress
from dissensus.cli.console import console


def written_by_a_loop_that_warns():
    terminal = io.StringIO()
    with redirect_stdout(terminal), redirect_stderr(terminal), console():
        for step in progress.progress(range(3), "Predicting"):
            if step == 1:
                logging.getLogger("dissensus").warning("Look here.")
    return terminal.getvalue()


def as_seen(line):
    """After a carriage return, the text is written over what stands there."""
    seen = ""
    for part in line.split("\r"):
        seen = part + seen[len(part) :]
    return seen.rstrip()


def test_a_message_gets_a_line_of_its_own_above_the_bar(monkeypatch):
    monkeypatch.setattr(progress, "_DELAY", 0)
    message, bar, _ = map(as_seen, written_by_a_loop_that_warns().split("\n"))
    assert message == "Warning:  Look here."
    assert bar.startswith("Predicting: 100%")


def test_a_message_does_not_bring_out_the_bar_of_quick_work(monkeypatch):
    monkeypatch.setattr(progress, "_DELAY", 3600)
    assert written_by_a_loop_that_warns() == "Warning:  Look here.\n"
