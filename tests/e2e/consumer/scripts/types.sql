create table kinds as
select sum(id) as huge, list(id order by id)[:3] as few, {'a': 1, 'b': 'x'} as pair,
       map {'k': 1.5} as lookup, min(placed)::timestamp - max(placed)::timestamp as back,
       '{"a": [1, 2]}'::json as doc, 1 as twin, 2 as twin, null as nothing, '1E5' as code,
       max((total, id)) as best
from orders;
select huge // 7, typeof(huge), few[2], pair.b, lookup['k'], (-back)::varchar, doc->>'$.a[1]',
       twin_1, coalesce(nothing, 3), code, best[2]
from kinds;
select column_name, column_type from (describe kinds);
select column_name, min from (summarize sales.targets);
