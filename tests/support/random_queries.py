"""Random queries over two partitioned tables, rich in what makes a filter unsafe to push down."""

import random

COLUMNS = [("n", "INTEGER"), ("day", "INTEGER"), ("region", "VARCHAR")]
"""Of `t` and `u`, and of every subquery. The last two are the partitions."""

_JOINS = ["", "left", "right", "full", "semi", "anti"]
_TESTS = [
    *("{day} = {k}", "{day} > {k}", "{day} <> {k}", "{day} between {k} and 2", "{day} = $day"),
    *("{day} is null", "{day} is not null", "{day} in (1, {k})", "{day} not in ({k}, null)"),
    *("coalesce({day}, {k}) = {k}", "{day} is distinct from {k}", "{day} % 2 = 0", "{n} > {k}"),
    *("{region} = 'a'", "{region} like 'b%'", "upper({region}) = 'A'", "{region} > 'a'"),
    *("{day} = {n}", "{day} = {other}", "case when {day} = {k} then {n} > 1 else true end"),
    *("{region} collate nocase = 'A'", "({day} = {k}) is not true", "{day} < {other}"),
]
_SHAPES = [
    *["select {n} as n, {day} as day, {region} as region from {source} where {test}"] * 5,
    "select {day} as n, {n} as day, {region} as region from {source} where {test}",
    "select {n} as n, {day} + 1 as day, lower({region}) as region from {source}",
    "select {n} as n, coalesce({day}, 1) as day, 'a' as region from {source}",
    "select distinct {n} % 2 as n, {day} as day, {region} as region from {source}",
    "select distinct on (1) {n} as n, {day} as day, {region} as region from {source} order by all",
    "select count(*) as n, {day} as day, min({region}) as region from {source} group by all",
    "select sum({n}) as n, max({day}) as day, {region} as region from {source} group by 3",
    "select count(*) as n, {day} as day, 'b' as region from {source} group by rollup ({day})",
    "select count(*) as n, {day} as day, 'b' as region from {source} group by 2 having {k} < n",
    "select count(*) as n, {k} as day, 'a' as region from {source} where {test}",
    "select count(*) over () as n, {day} as day, {region} as region from {source} where {test}",
    "select {n} as n, {day} as day, {region} as region from {source} order by all limit 5",
    "select {n} as n, {day} as day, {region} as region from {source} qualify rank() over "
    "(order by {day}) < 9",
    "select {a}.* from {source} where {test}",
    "select {a}.* replace ({a}.n as day) from {source}",
    "select (select count(*) from t as z where z.day < {day}) as n, {day} as day, "
    "{region} as region from {source} where {test}",
]


class Queries:
    """Some of them do not bind."""

    def __init__(self, seed):
        self._random, self._names = random.Random(seed), 0

    def __next__(self):
        self._names = 0
        return self._query(2, ["t", "u"])

    def _query(self, depth, tables):
        choice, chance = self._random.choice, self._random.random()
        if depth and chance < 0.15:
            name = choice(["w", "t"])
            defined, rest = self._query(depth - 1, tables), [*tables, name, name]
            return f"with {name} as ({defined}) from ({self._query(depth - 1, rest)})"
        if depth and chance < 0.22:
            operator = choice(["union all", "union", "except", "intersect"])
            return f"({self._query(depth - 1, tables)}) {operator} ({self._query(0, tables)})"
        source, aliases = self._source(depth, tables)
        test, names = self._test(aliases, depth, tables), self._columns(aliases)
        return choice(_SHAPES).format(source=source, test=test, a=choice(aliases), **names)

    def _source(self, depth, tables):
        choice = self._random.choice
        text, aliases = self._item(depth, tables)
        for _ in range(choice([0, 0, 1, 1, 2])):
            right, added = self._item(depth, tables)
            kind, (a, b) = choice(_JOINS), (choice(aliases), added[0])
            on = f"on {a}.day = {b}.{choice(['day', 'day', 'n'])}"
            text += choice(
                [
                    f" {kind} join {right} {on}",
                    f" {kind} join {right} {on} and {self._test(aliases + added, 0, tables)}",
                    f" {kind} join {right} on {self._test(aliases + added, 0, tables)}",
                    f" {kind} join {right} using (day)",
                    f" {kind} join {right} using (day, region)",
                    f" natural {kind} join {right}",
                    f", {right}",
                ]
            )
            aliases += added if kind not in ("semi", "anti") else []
        return text, aliases

    def _item(self, depth, tables):
        self._names += 1
        alias, nested = f"a{self._names}", depth and self._random.random() < 0.3
        item = f"({self._query(depth - 1, tables)})" if nested else self._random.choice(tables)
        return f"{item} as {alias}{'(day, n)' * (self._random.random() < 0.05)}", [alias]

    def _columns(self, aliases):
        def of(column):
            bare = self._random.random() < (0.5 if len(aliases) == 1 else 0.15 * (column == "day"))
            return column if bare else f"{self._random.choice(aliases)}.{column}"

        names = {column: of(column) for column, _ in COLUMNS}
        return names | {"other": of("day"), "k": self._random.randrange(4)}

    def _test(self, aliases, depth, tables):
        chance, names = self._random.random(), self._columns(aliases)
        if chance < 0.3:
            left, right = (self._test(aliases, depth, tables) for _ in range(2))
            return f"({left} {'and' if chance < 0.2 else 'or'} {right})"
        if chance < 0.35:
            return f"not ({self._test(aliases, depth, tables)})"
        if depth and chance < 0.45:
            item, inner = self._item(depth - 1, tables)
            where = self._test(aliases + inner, 0, tables)
            form = self._random.choice(["exists", "not exists", "{day} in", "{day} not in"])
            return f"{form.format(**names)} (select {inner[0]}.day from {item} where {where})"
        return self._random.choice(_TESTS).format(**names)
