"""The platoon model of Li (2016) and its filter, which agents run and aggregators fit. NumPy only."""

from wayside.records import Flag, Passage, usable


def in_platoons(passage: Passage) -> bool:
    """Whether it counts. A plate that joined no vehicle is often one that the loops have counted already."""
    return usable(passage) and Flag.PLATE_ONLY not in passage.flags
