import pytest

from tender.errors import BadInput
from tender.jobs.output_types import spelled_types


def test_a_type_is_sent_as_duckdb_spells_it():
    given = ("text", "timestamp with time zone", "numeric(9, 2)[]", "enum('a;', ')')")
    spelled = ["VARCHAR", "TIMESTAMP WITH TIME ZONE", "DECIMAL(9,2)[]", "ENUM('a;', ')')"]
    assert spelled_types(tuple(enumerate(given))) == list(enumerate(spelled))


@pytest.mark.parametrize("kind", ["number", "int, b int", "text collate nocase"])
def test_what_is_no_type_is_refused_with_its_column(kind):
    with pytest.raises(BadInput, match=f"price: '{kind}' is not one of DuckDB's types"):
        spelled_types((("price", kind),))
