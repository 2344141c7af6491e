import numpy as np
import pytest

from tender.core.spot_checks import check_share, forfeit_nanos


def test_a_newcomer_is_always_checked_and_each_later_pass_halves_that():
    shares = [check_share(0.05, passed, 1, 10**9) for passed in (0, 4, 5, 6, 8, 9, 10**6)]
    assert shares == [1, 1, 0.5, 0.25, 0.0625, 0.05, 0.05]
    assert check_share(0, 0, 10**9, 0) == 0


def test_a_cheat_expects_to_forfeit_the_price_and_can_pay_unless_it_is_sure_to_be_caught():
    rng = np.random.default_rng(0)
    for _ in range(2000):
        price, cover = (int(10 ** rng.uniform(0, 15)) for _ in range(2))
        share = check_share(rng.uniform(0.001, 0.2), int(rng.integers(12)), price, cover - price)
        forfeit = forfeit_nanos(price, share)
        assert share * forfeit >= price * (1 - 1e-15)
        assert share == 1 or forfeit <= cover - price


@pytest.mark.parametrize("share", [0, -1, 1.5, float("nan")])
def test_a_forfeit_needs_a_share(share):
    with pytest.raises(ValueError, match="a share of checks"):
        forfeit_nanos(1, share)
