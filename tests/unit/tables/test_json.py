"""JSON: Arrow and Python read it alike, and no key or digit is lost."""

import gzip
import json
import random
from decimal import Decimal

import pyarrow.parquet as pq
import pytest

from tender.errors import BadInput
from tender.tables import Cache, TableOptions, read_table
from tender.tables.origins import origin_of
from tender.tables.snapshot import Meter
from tender.tables.text import json_batches, json_blocks


@pytest.fixture
def small_blocks(monkeypatch):
    """Arrow gets a few rows at a time. The list is of the blocks that Python had to read."""
    by_python, objects = [], json_batches.ObjectReader.objects

    def counted(reader, block):
        by_python.extend([block] if block else [])
        return objects(reader, block)

    monkeypatch.setattr(json_batches.ObjectReader, "objects", counted)
    monkeypatch.setattr(json_batches, "_LEAST_FOR_ARROW_BYTES", 0)
    monkeypatch.setattr(json_blocks, "BLOCK_CHARACTERS", 120)
    return by_python


@pytest.fixture(params=["Python", "Arrow"])
def either_reader(request):
    if request.param == "Arrow":
        request.getfixturevalue("small_blocks")


def outcome(path, cache, **options):
    try:
        table = read_table(path, cache, TableOptions.parse("t", options))
    except BadInput as error:
        return str(error)
    rows = pq.read_table(table.path).drop_columns(list(table.doubts))
    return rows.schema, repr(rows.to_pylist()), sorted(table.notes), sorted(table.doubts)


VALUES = [
    ["1", "-7", "0", "123456789012"],
    ["9007199254740993", "-9223372036854775808", "5"],
    ["1.5", "2", "17.0", "1.234", "1.10", "1e5", "2.5E-7", "-999", "0.30000000000000004"],
    ["0.10000000000000001", "0.00001", "44.58915783827469", "1.2345678901234567e-9"],
    ["true", "false"],
    ['"a"', '""', '"Zo\\u00eb \\"x\\""', '"é: 1.23456789012345678901"', '"00123"', '"1.10"'],
    ['"2026-01-31"', '"2026-02-01 10:00:00"'],
    ['{"x": 1}', '{"y": "2026-01-31", "x": 2.5}', '{"x": null}', "{}", '{"X": [1]}'],
    ["[]", "[1, 2]", "[null]", "[null, 2.5]"],
    ['[{"x": [1]}, null]', '[{"y": {"z": true}}]', "[]"],
]
ODD_VALUES = [
    *("NaN", "1e400", "18446744073709551615", "1" * 30, "99999999999999.99", '"n/a"', '"a\tb"'),
    *("-0.12345678901234567890", '{"x": 0.12345678901234567890}', '{"x": 9007199254740993}'),
    *('"\\ud800"', "01", '{"x": 1, "x": 2}', "[1, true]", "1.2345678901234567891e3"),
]
ODD_LINES = ["", "// remark", "{}", '{"a": 1} {"a": 2}', '{"a":\n1}', "7", '{"a": 1', "[", "  {}"]


def random_text(rng):
    pools = {key: rng.choice(VALUES) for key in rng.sample(["a", "b", "A", "c d", "é"], 3)}
    colon, lines = rng.choice([":", ": "]), []
    for _ in range(rng.randint(5, 40)):
        if rng.random() < 0.02:
            pools[rng.choice(list(pools))] = rng.choice(VALUES)
        keys = [key for key in pools if rng.random() < 0.8]
        values = (ODD_VALUES if rng.random() < 0.008 else [*pools[key], "null"] for key in keys)
        members = (f'"{key}"{colon}{rng.choice(v)}' for key, v in zip(keys, values, strict=True))
        lines.append(rng.choice(ODD_LINES) if rng.random() < 0.02 else f"{{{','.join(members)}}}")
    return rng.choice(["\n", "\r\n"]).join(lines)


@pytest.mark.parametrize("seed", range(25))
def test_arrow_and_python_give_the_same_table_or_refusal(tmp_path, request, seed):
    rng, path = random.Random(seed), tmp_path / "t.jsonl"
    path.write_bytes(random_text(rng).encode())
    options = {"format": "jsonl", **rng.choice([{}, {}, {"missing": "-999"}, {"types.b": "text"}])}
    by_python = outcome(path, Cache(tmp_path / "python"), **options)
    request.getfixturevalue("small_blocks")
    assert outcome(path, Cache(tmp_path / "arrow"), **options) == by_python


def events(count):
    for i in range(count):
        user = {"name": "Zoë", "at": "2026-01-31", "place": [i / 7, 0.5]}
        yield {"id": i, "user": user, **({"sum": i / 4, "ok": None} if i % 9 == 8 else {})}


def test_only_the_odd_block_of_an_ordinary_file_is_read_by_python(read, small_blocks):
    lines = [json.dumps(event) for event in events(40)]
    lines[20] = '{"id": 20, "sum": NaN}'
    columns = read(gzip.compress("\r\n".join(lines).encode()))
    assert columns["id"] == list(range(40))
    assert columns["user"][39] == {"name": "Zoë", "at": "2026-01-31", "place": [39 / 7, 0.5]}
    assert ["NaN" in block for block in small_blocks] == [True]


def test_a_fault_after_arrows_blocks_has_its_line(read, small_blocks):
    lines = "".join(json.dumps(event) + "\n\n" for event in events(20))
    with pytest.raises(BadInput, match="line 41: the key 'x' comes twice"):
        read(lines + '{"user": {"x": 1, "x": 2}}\n' + lines)


def test_a_column_that_turns_out_to_be_text_has_its_values_as_written(read, either_reader):
    early = '{"n": 2, "d": {"b": 1, "a": null}}\n{"n": 2.5, "d": {"a": 2.5}}\n' * 5
    columns = read(early + '{"n": "word", "d": [1]}\n' * 30)
    assert columns["n"][:2] == ["2", "2.5"]
    assert columns["d"][:2] == ['{"b": 1, "a": null}', '{"a": 2.5}']


def test_two_keys_of_one_row_are_two_columns_in_every_row(load, either_reader):
    table = load('{"e": "trade"}\n' * 20 + '{"E": 17}\n' * 20 + '{"E": 18, "e": null, "e_2": 0}')
    columns = pq.read_table(table.path).to_pydict()
    assert columns["e"] == ["trade"] * 20 + [None] * 21
    assert columns["E_3"] == [None] * 20 + [17] * 20 + [18]
    assert "'E'; it is called 'E_3'" in table.notes[0]


def test_spellings_that_never_share_a_row_are_one_column(load, either_reader):
    table = load('{"Id": 1}\n{"id": 2.5}\n' * 20)
    assert pq.read_table(table.path).to_pydict() == {"Id": [1, 2.5] * 20}
    assert "'Id' and 'id'" in table.notes[0]


def test_keys_keep_their_columns_across_files(tmp_path, cache):
    for i, text in enumerate(['{"p": 1}', '{"P": 2}', '{"P": 3, "p": 4}']):
        (tmp_path / f"{i}.jsonl").write_text(text)
    table = read_table(str(tmp_path / "*.jsonl"), cache)
    assert pq.read_table(table.path).to_pydict() == {"p": [1, None, 4], "P_2": [None, 2, 3]}


def test_nested_keys_that_differ_by_case_are_both_kept(load, either_reader):
    table = load('{"d": [{"p": 1}]}\n' * 9 + '{"d": [{"P": "x", "p": 2}]}')
    assert pq.read_table(table.path)["d"][9].as_py() == [{"p": 2, "P_2": "x"}]
    assert "'d' has another key" in table.notes[0]


@pytest.mark.parametrize("number", ["99999999999999.99", "0.12345678901234567890123", "9" * 25])
def test_every_digit_of_a_number_is_kept(read, either_reader, number):
    columns = read('{"n": 1, "d": {"n": 1.5}}\n' * 9 + f'{{"n": {number}, "d": {{"n": {number}}}}}')
    assert str(columns["n"][9]) == number
    assert number in str(columns["d"][9])


def test_a_float_written_to_seventeen_digits_is_a_float(read, either_reader):
    text = '{"n": 0.10000000000000001, "d": [0.29999999999999999]}'
    assert read(text) == {"n": [0.1], "d": [[0.3]]}


@pytest.mark.parametrize("text", ["00123", "1.10", "1e5", "+442079460000"])
def test_a_string_that_a_number_would_respell_keeps_its_column_text(read, either_reader, text):
    assert read('{"z": 7}\n' * 20 + json.dumps({"z": text}))["z"][-2:] == ["7", text]


def test_a_number_in_quotes_among_plain_ones_is_noted(load, either_reader):
    table = load('{"n": 7}\n' * 20 + '{"n": "8"}')
    assert pq.read_table(table.path)["n"].to_pylist()[-2:] == [7, 8]
    assert "types.n=text" in table.notes[0]
    assert not load('{"n": 7}\n' * 20 + '{"n": ""}').notes


@pytest.mark.parametrize("gap", [None, "n/a"])
def test_all_of_64_bits_make_a_bigint(read, either_reader, gap):
    numbers = [999, -(2**63), 2**63 - 1, 1767225600000000003]
    text = "".join(json.dumps({"n": number}) + "\n" for number in [gap, *numbers])
    assert repr(read(text)["n"]) == repr([None, *numbers])


def test_a_late_long_number_leaves_room_for_the_earlier_decimals(read, small_blocks):
    early = ["-12.5", "0.000125", "3", "44.58915783827469"] * 9
    text = "".join(f'{{"n": {number}}}\n' for number in [*early, "9007199254740993"])
    assert read(text)["n"] == [*map(Decimal, early), 2**53 + 1]


def test_large_floats_stay_in_arrow(read, small_blocks):
    assert read('{"n": 6.02e23}\n{"n": 1.5}\n')["n"] == [6.02e23, 1.5]
    assert not small_blocks


def test_an_object_keyed_by_ids_stays_json_text(read):
    values = [{f"user{row}-{i}": i for i in range(100)} for row in range(21)]
    columns = read("".join(json.dumps({"d": value}) + "\n" for value in values))
    assert list(map(json.loads, columns["d"])) == values


@pytest.mark.parametrize(
    ("mark", "count", "cause"),
    [("[", 200_000, "nested too deeply"), ("x", 17_000_000, "the limit")],
)
def test_a_value_past_a_limit_is_refused_by_its_line(read, mark, count, cause):
    value = '"' * (mark == "x") + mark * count
    with pytest.raises(BadInput, match=f"line 2: .*{cause}"):
        read(f'{{"d": 1}}\n{{"d": {value}}}')


def test_an_object_of_nulls_is_a_row(read):
    assert read('{"n": 1}\n{"n": null}\n\n{}\n') == {"n": [1, None, None]}


@pytest.mark.parametrize("last", [1.5, "word"])
def test_a_large_file_moves_the_meter_and_keeps_its_early_rows(tmp_path, cache, last):
    path, shown = tmp_path / "t.jsonl", []
    row = {"k": "x" * 400, "d": {"n": 1}}
    path.write_text((json.dumps(row) + "\n") * 12_000 + json.dumps({"d": {"n": last}}))
    origin = origin_of(path, TableOptions("t"), tmp_path)
    with origin.open(cache, Meter(lambda done, total: shown.append(done / total))) as snapshot:
        assert 0 < shown[0] < shown[1] < shown[-1] == 1
        snapshot.write([0], tmp_path / "t.parquet")
    first = pq.read_table(tmp_path / "t.parquet")["d"][0].as_py()
    assert first == ('{"n": 1}' if last == "word" else {"n": 1.0})
