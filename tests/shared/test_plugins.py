from importlib.metadata import entry_points

import pytest

from wayside.plugins import Plugins


@pytest.mark.parametrize(
    "group", ["wayside.drivers", "wayside.formats", "wayside.analyses", "wayside.reports", "pytest11"]
)
def test_it_finds_what_the_standard_library_finds(group):
    theirs = {point.name: point.load() for point in entry_points(group=group) if point.attr}
    ours = Plugins(group, "thing", object)
    assert set(ours) == entry_points(group=group).names
    assert {name: ours[name] for name in theirs} == theirs
