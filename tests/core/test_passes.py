"""Work that is spread over a team gives what one thread gives."""

import threading
import weakref

import numpy as np
import pytest

from proxcse.core.passes import in_parallel, sum_over_rows, team_of


def side_by_side(*jobs):
    return in_parallel(lambda job: job(), jobs)


@pytest.mark.parametrize("size", [2, 3, 5])
def test_nested_sums_are_equal_to_the_last_digit(size):
    values = np.random.default_rng(size).lognormal(0, 8, (6, 1000))

    def total(column):
        return sum_over_rows(lambda rows: [column[rows].sum(keepdims=True)], len(column), 7)[0][0]

    serial = in_parallel(total, values)
    with team_of(size):
        assert in_parallel(total, values) == serial
    np.testing.assert_allclose(serial, values.sum(axis=1))


def test_an_idle_thread_helps_with_an_inner_pass():
    meeting = threading.Barrier(2, timeout=30)
    with team_of(2):
        arrivals, _ = side_by_side(lambda: side_by_side(meeting.wait, meeting.wait), list)
    assert sorted(arrivals) == [0, 1]


def test_an_error_in_a_helper_reaches_the_caller():
    meeting = threading.Barrier(2, timeout=30)

    def job():
        meeting.wait()
        if threading.current_thread() is not caller:
            raise ValueError("from the helper")

    caller = threading.current_thread()
    with team_of(2), pytest.raises(ValueError, match="from the helper"):
        side_by_side(job, job)


def test_a_busy_team_keeps_no_arrays_alive():
    release = threading.Event()
    with team_of(2) as team:
        for _ in range(team.size):
            team.submit(release.wait, 30)
        source = np.ones(3)
        references = [weakref.ref(each) for each in (source, *in_parallel(source.__mul__, [1, 2]))]
        del source
        alive = [reference() is not None for reference in references]
        release.set()
    assert alive == [False] * 3
