from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sbcflow._stages import stages


@given(st.integers(1, 10**6), st.sampled_from([(True, 0), (True, 2), (False, 4)]), st.booleans())
def test_looks_share_the_level_and_end_with_the_whole_experiment(n, parts, stop_early):
    fits, agreement = parts
    found = stages(n, fits, agreement, stop_early)
    assert sum(stage.share for stage in found) == pytest.approx(1)
    assert found[-1].fits == n * fits and (stop_early or len(found) == 1)
    assert all((stage.simulations > stage.fits) == bool(agreement) for stage in found)
    for one, later in pairwise(found):
        assert one.fits <= later.fits and one.simulations <= later.simulations
        assert one.fits + one.simulations < later.fits + later.simulations


def test_the_agreement_check_is_judged_before_any_fit():
    looks = [(stage.fits, stage.simulations) for stage in stages(100, True, 4, True)]
    assert looks == [(0, 200), (0, 400), (10, 400), (20, 400), (40, 400), (100, 400)]
