import logging

import pytest

import dissensus
from dissensus.cli.main import main

import forked
from studies import overrides, write_image_study


@pytest.fixture(autouse=True)
def _no_process_is_left():
    yield
    for process in forked.started:
        process.kill()


@pytest.fixture(autouse=True)
def _no_log_handler_is_left():
    """A Hydra sweep points the root logger at its test's output, which is closed afterwards."""
    root = logging.getLogger()
    level = root.level
    before = list(root.handlers)
    yield
    for handler in list(root.handlers):
        if handler not in before and type(handler) in (logging.StreamHandler, logging.FileHandler):
            root.removeHandler(handler)
    root.setLevel(level)


@pytest.fixture(autouse=True)
def _figures_are_drawn_only_for_tests_of_them(request, monkeypatch):
    """Each figure is still built. Laying it out and drawing it takes most of a small evaluation's time."""
    if not request.node.get_closest_marker("draws"):
        monkeypatch.setattr("dissensus.report.page._svg_url", lambda *_: "")


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    return write_image_study(tmp_path_factory.mktemp("study"))


@pytest.fixture(scope="session")
def model(study, tmp_path_factory):
    return dissensus.train(overrides(study, tmp_path_factory.mktemp("model")))


@pytest.fixture(scope="session")
def group_model(study, tmp_path_factory):
    return dissensus.train(overrides(study, tmp_path_factory.mktemp("groups"), data__group="panel"))


@pytest.fixture(scope="session")
def evaluation(study, tmp_path_factory):
    out = tmp_path_factory.mktemp("evaluation")
    dissensus.evaluate(overrides(study, out))
    return out


@pytest.fixture
def cli(capsys):
    """Run a command here, and give its status, output and errors."""

    def run(*words):
        status = 0
        try:
            main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
