import duckdb
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tender.sql.statements import split_statements
from tender.sql.tokens import Kind, parameter_names, respell, tokens

DATABASE = duckdb.connect(config={"enable_external_access": False})
MARKS = [*";;''\"\\$`-*/ \n\raeE1é€", "--", "/*", "*/", "$$", "$a$", "$A$", "''", "; select 9"]
noise = st.lists(st.sampled_from(MARKS), max_size=6).map("".join)


def escaped(text):
    return text.replace("\\", "\\\\").replace("'", "\\'")


def quoted(mark, prefix=""):
    return noise.map(lambda text: f"{prefix}{mark}x{text.replace(mark, 2 * mark)}{mark}")


def dollars(tag, text):
    return f"${tag}${text.replace(f'${tag}$', '')} ${tag}$"


flat = noise.map(lambda text: text.replace("/", " / "))
block_comments = st.recursive(
    flat.map("/* {} */".format), lambda inner: st.builds("/*{} {} {}*/".format, flat, inner, flat)
)
line_comments = st.builds(
    lambda text, end: f"--{' '.join(text.splitlines())}{end}", noise, st.sampled_from("\n\r")
)
gaps = st.lists(block_comments | line_comments | st.sampled_from(" \n\t"), max_size=2).map("".join)
values = st.one_of(
    quoted("'"),
    quoted("'", "date"),
    quoted("'", "n"),
    st.builds(lambda e, text: f"{e}'{escaped(text)}'", st.sampled_from("eE"), noise),
    quoted('"'),
    quoted("`"),
    st.builds(dollars, st.sampled_from(["", "a", "A", "é_1", "€"]), noise),
    st.sampled_from(["1", "1e3", ".5", "$a", "a$a$", "a$$", "€$$", "e", "2 * 3", "1 - -1"]),
)
statements = st.builds("{}select {}{}{}".format, gaps, gaps, values, gaps)
scripts = st.lists(statements | gaps, min_size=1, max_size=4).map(";".join)


def tree(sql):
    """DuckDB's reading of each statement, with no trace of its spelling."""
    written = "select json_deserialize_sql(json_serialize_sql($1::varchar))"
    return [
        DATABASE.execute(written, [each.query]).fetchone()
        for each in DATABASE.extract_statements(sql)
    ]


def check_against_duckdb(script):
    assert [tree(each.text) for each in split_statements(script)] == [[t] for t in tree(script)]


@settings(max_examples=200)
@given(scripts)
def test_statements_end_where_duckdb_ends_them(script):
    check_against_duckdb(script)


@settings(max_examples=600)
@given(st.lists(st.sampled_from(MARKS), max_size=25).map(lambda marks: "".join(marks) + ";"))
def test_semicolons_in_any_jumble_of_marks_are_those_that_duckdb_sees(text):
    ours = [len(text[: token.start].encode()) for token in tokens(text) if token.text == ";"]
    assert ours == [at for at, _ in duckdb.tokenize(text) if text.encode()[at : at + 1] == b";"]


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("/* a /* b */ select 0; */ select 1", ["select 1"]),
        (
            r"select E'it\'s;'; select 'a\'; select 2",
            [r"select E'it\'s;'", r"select 'a\'", "select 2"],
        ),
        ("select $a$ $A$; $a$;\u00a0;\ufeff", ["select $a$ $A$; $a$"]),
        ("select 1 -- old Mac\r; select 2", ["select 1", "select 2"]),
        ("select 1 as `a;b`", ["select 1 as `a;b`"]),
    ],
)
def test_known_scripts(script, expected):
    assert [each.text for each in split_statements(script)] == expected
    check_against_duckdb(script)


@pytest.mark.parametrize("opened", ["/* /* */", "'", "E'\\'", "e'\\", '"', "$x$ $y$"])
def test_what_is_never_closed_stays_in_the_statement_for_duckdb_to_refuse(opened):
    (statement,) = split_statements(f"select 1 {opened}; select 2")
    assert statement.text.endswith("select 2")
    with pytest.raises(duckdb.ParserException):
        DATABASE.extract_statements(statement.text)


def test_each_statement_has_its_line_and_its_name():
    script = "-- name: a\nselect ';\n';\n\n/* x\n*/ select 2; -- name: c\n\nselect 3"
    assert [(s.line, s.name) for s in split_statements(script)] == [(2, "a"), (6, None), (8, "c")]


def test_only_real_parameters_are_found_and_replaced():
    hidden = """ '$b' "$c" /* /* */ $d */ E'\\' $e' $f$ $g $f$ h$i -- $j"""
    assert parameter_names(f"$Day {hidden}") == {"Day"}
    assert respell(f"$Day {hidden}", str.upper) == f"DAY {hidden}"


def test_kinds():
    kinds = [token.kind for token in tokens("""a "b" 'c' 1.5e-3 $d + /*""")]
    assert kinds == list(Kind)
