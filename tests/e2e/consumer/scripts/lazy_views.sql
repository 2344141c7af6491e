create view amounts as
  select kind, value::integer as amount  -- Only some values are numbers.
  from events;
create view large as select * from amounts where kind = 'amount';
with events as (select 1000 as offset_by)
select sum(amount + offset_by) from large, events;
create view endless as select range as n from range(1000000000000);
from endless limit 3;
