"""What Tender works out again from stored things, and must always work out alike."""

import json
import random
import sys
from pathlib import Path

import tender
from tender.jobs import prepare
from tender.v1 import terms_pb2
from tender_estimator.fingerprints import query_shape
from tender_settlement.escrow import charge_for

given, draw = json.load(sys.stdin), random.Random(1)


def job_file(path):
    prepared = prepare(tender.Job.load(path), Path(given["cache"]))
    return [prepared.digest, prepared.source.name, dict(prepared.source.labels)]


def charges():
    """Stored terms that name no version of the rules, at every outcome."""
    first, second, third = sorted(draw.randrange(10 ** draw.randint(1, 12)) for _ in "abc")[::-1]
    middle, cutoff = draw.uniform(1, 50), draw.uniform(60, 600)
    terms = terms_pb2.Terms()
    for start, end, top, bottom in (0, middle, first, second), (middle, cutoff, third, third):
        terms.intervals.add(
            start_seconds=start,
            end_seconds=end,
            probability=0.5,
            expected_seconds=(start + end) / 2,
            price_at_start_nanos=top,
            price_at_end_nanos=bottom,
        )
    terms.intervals.add(start_seconds=cutoff, expected_seconds=cutoff)
    times = [round(seconds * 1e6) for seconds in (0, middle / 3, middle, cutoff / 2, cutoff)]
    return [charge_for(terms.SerializeToString(), how, at) for how in range(1, 8) for at in times]


derived = {
    "jobs": {path: job_file(path) for path in given["jobs"]},
    "shapes": {query: query_shape(query) for query in given["queries"]},
    "charges": [charges() for _ in range(100)],
}
json.dump(derived, sys.stdout)
