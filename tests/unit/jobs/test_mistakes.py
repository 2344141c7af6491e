"""What a mistake in SQL is said to be, and on which line. `|` ends a line and `!` marks it."""

import pytest

from tender.errors import BadInput, did_you_mean

SHOPS = "create table shops as select 1 as shop, 'Ulm' as city;|"


def mistake(prepared, marked, **more):
    sql = marked.replace("|", "\n")
    with pytest.raises(BadInput) as raised:
        prepared(sql=sql.replace("!", ""), **more)
    assert raised.value.message.places[-1].line == sql.partition("!")[0].count("\n") + 1
    return raised.value.message.cause


@pytest.mark.parametrize(
    ("sql", "said"),
    [
        ("select|!s.id from orders o, shops s", "in s, which is shops. It is in orders: write o "),
        ("select|!o.totl from orders o", "in o, which is orders. Did you mean 'total'?"),
        ("select|!s.totl from orders o, shops s", "The columns are shop, city."),
        ("select|!orders.id from orders o", "orders is called o in this query"),
        ("select|!x.* from orders o", "no table or alias 'x'. It has o."),
        ("from orders o|join shops on !p.id = 1|join orders p on true", "it is joined later"),
        ("select|!id from (select day from orders)", "orders has one, but it cannot be seen"),
        ("select|!a.id from (select day from orders) a", "a subquery passes on only"),
        ("with a as (select 1 as answer)|select !anser from a", "Did you mean 'answer'?"),
        ("with totals as (select 1)|from !totls", "Did you mean 'totals'?"),
        ("select count(*) from orders|having !totl > 1", "Did you mean 'total'?"),
        ("select id|from orders join shops|using (!id)", "right side of join."),
    ],
)
def test_a_wrong_name_is_explained_by_what_is_wrong_with_it(prepared, sql, said):
    cause = mistake(prepared, SHOPS + sql)
    assert said in cause and "mean 'id'" not in cause


@pytest.mark.parametrize(
    "sql",
    [
        "select 1,|2|from !ordrs",
        "select 1;||-- ordrs|select 'ordrs' from|!ordrs",
        "select idd.*|from orders idd,|(select * exclude (!idd) from orders)",
        "select 1|from orders|where day > !'31/01/2026'",
        "select 1|from orders|where id = !$x",
        "select 1|from orders|where id = !?",
        "select 1|from orders|!group by 7",
        "select 1|from orders|!union select 1, 2",
        "select 1,|sum(id) over !w|from orders",
        "from orders where true|and !sum(id) > 1|union from orders where true",
        "create table t (a int);|insert into t|values (1),|(!foo);|from t",
        "create table t (a int);|insert into|!tt|values (1)",
        "create table t (a int);|with x as|(select 1 a)|insert into t|select !b from x",
        "create macro m(x) as|x +|!foo(x);|select m(1)",
        "select 1;|drop table|!nope",
        "copy|!ordrs|to 'a.csv'",
    ],
)
def test_every_kind_of_mistake_has_its_own_line(prepared, sql):
    mistake(prepared, sql)


@pytest.mark.parametrize("dialect", ["postgresql", "spark"])
def test_a_line_is_that_of_the_text_as_written_and_not_as_translated(prepared, dialect):
    sql = "select o.id,|2,|!s.id from orders o, (select 1 as n) s"
    assert "no column 'id' in s" in mistake(prepared, sql, dialect=dialect)


def test_a_word_is_never_suggested_for_itself():
    assert did_you_mean("id", ["id"]) == ""
    assert did_you_mean("id", ["ID"]) == " Did you mean 'ID'?"
