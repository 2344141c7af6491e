import random

from tender.tables.parts import FEW_PARTS, grouped


def test_a_new_file_among_many_small_ones_changes_only_its_own_part():
    generator = random.Random(3)
    sizes = {f"{n:05}": generator.randrange(1_000, 9_000) for n in range(0, 10_000, 2)}

    def parts():
        names = sorted(sizes)
        runs = grouped(names, [sizes[name] for name in names])
        assert [i for run in runs for i in run] == list(range(len(names)))
        return {tuple(names[i] for i in run) for run in runs}

    before = parts()
    assert 8 < len(before) <= 2 * FEW_PARTS
    for name in ("00001", "05001", "99999"):
        sizes[name] = 5_000
        after = parts()
        assert len(before - after) <= 1 <= len(after - before) <= 2
        before = after
