"""Running a test for each release."""

import pytest

from release.releases import VERSIONS, Release

RELEASES = [Release(version) for version in VERSIONS]


def each_release(having=None):
    chosen = [release for release in RELEASES if having is None or hasattr(release.calls, having)]
    return pytest.mark.parametrize("release", chosen, ids=lambda release: release.version)


def each(table, slow=()):
    """For each name in this table of each release's calls."""
    return each_name(lambda release: sorted(release.names(table)), lambda _: slow)


def each_name(names, slow):
    cases = [
        pytest.param(release, name, id=f"{release.version}-{name}", marks=[pytest.mark.slow] * (name in slow(release)))
        for release in RELEASES
        for name in names(release)
    ]
    return pytest.mark.parametrize(("release", "name"), cases)
