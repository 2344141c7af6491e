import pytest
import yaml

from tender import Job
from tender.errors import BadInput
from tender.jobs import StatedPreferences, prepare
from tender.jobs.preferences import describe, to_yaml

FREE_AFTER_10M = [{"until": "10m"}, {"per_price": 0}]


@pytest.mark.parametrize(
    "limit", [{"deadline": "10m"}, {"due": "07:00 UTC"}, {"utility": FREE_AFTER_10M}]
)
def test_a_guarantee_and_its_deadline_may_come_in_either_order(limit, tmp_path):
    for first, second in ((limit, {"guarantee": "5.10"}), ({"guarantee": "$5.10"}, limit)):
        job = Job.from_dict({"sql": "select 1", "preferences": first}).replace(preferences=second)
        assert prepare(job, tmp_path).preferences().guarantee_nanos == 5_100_000_000


def test_with_no_deadline_it_is_refused_before_any_table_is_read(tmp_path):
    job = Job(sql="from t", tables={"t": tmp_path / "absent.csv"}, guarantee=0)
    with pytest.raises(BadInput, match=r"guarantee .* deadline"):
        prepare(job, tmp_path)
    assert "needs a deadline" in describe(job.preferences)[-1]


@pytest.mark.parametrize("amount", ["-1", "lots", "$2,000,000"])
def test_a_wrong_amount_is_blamed_on_the_guarantee(amount):
    with pytest.raises(BadInput, match=r"^guarantee: "):
        StatedPreferences.parse({"guarantee": amount})


def test_it_is_saved_and_read_back_in_words():
    stated = StatedPreferences.parse({"guarantee": "15c", "due": "07:00 UTC"})
    assert StatedPreferences.parse(yaml.safe_load(to_yaml(stated))["preferences"]) == stated
    assert "$0.15 more if no result comes in time" in describe(stated)[-1]
