"""These tests need the runners that .ci/native builds. It names their folder in SCDMA_RUNNERS."""

import os

import pytest

from native.runner import Runner, commands

if "SCDMA_RUNNERS" not in os.environ:
    collect_ignore_glob = ["test_*.py"]


@pytest.fixture(scope="session", params=list(commands()))
def runner(request):
    with Runner(commands()[request.param], request.param.startswith("cuda")) as started:
        yield started
