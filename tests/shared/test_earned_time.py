import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.offline import START
from wayside.durations import DAY_S, HOUR_S
from wayside.earned_time import DRIFT_S, PRIVATE_HOLD_S, EarnedTime

LEAPS_S = [sign * size for size in (600, 2 * DAY_S, 40 * DAY_S, 730 * DAY_S) for sign in (1, -1)]


@given(st.lists(st.tuples(st.sampled_from([0, *LEAPS_S]), st.integers(0, 20), st.booleans()), max_size=25))
def test_no_brief_leap_while_running_or_at_a_start_makes_anything_due(steps):
    true, earned = START, EarnedTime(START)
    for wrong_s, ran_s, restarts in steps:
        true += ran_s
        earned = earned.after_running(true + wrong_s, ran_s)
        earned = earned.after_start(true + wrong_s) if restarts else earned
        assert earned.for_privacy(true + wrong_s) == earned.earliest(true + wrong_s) <= true + DRIFT_S
    assert earned.after_running(true, 0) == EarnedTime(true)


def test_a_weekend_switched_off_alarms_nobody_and_is_believed_after_as_long_again():
    earned = EarnedTime(START).after_start(now := START + 2 * DAY_S)
    assert (earned.has_leapt, earned.earliest(now)) == (False, START)
    assert earned.after_running(now + DAY_S, DAY_S).time == START + DAY_S
    assert earned.after_running(now + 2 * DAY_S, 2 * DAY_S) == EarnedTime(now + 2 * DAY_S)


@pytest.mark.parametrize("leap_s", [2 * HOUR_S, -2 * HOUR_S, 730 * DAY_S])
def test_a_restart_does_not_excuse_a_leap(leap_s):
    assert EarnedTime(START).after_running(START + leap_s, 0).after_start(START + leap_s + 5).has_leapt


@pytest.mark.parametrize("leap_s", [90 * DAY_S, -90 * DAY_S])
def test_pseudonyms_wait_three_days_and_then_go_by_the_later_time(leap_s):
    earned, now = EarnedTime(START).after_start(START + leap_s), START + leap_s + PRIVATE_HOLD_S
    assert earned.after_running(now - 1, PRIVATE_HOLD_S - 1).for_privacy(now - 1) < START + PRIVATE_HOLD_S
    assert earned.after_running(now, PRIVATE_HOLD_S).for_privacy(now) == START + PRIVATE_HOLD_S + max(leap_s, 0)
