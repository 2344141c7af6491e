create table picked as from orders where total > 100;
create view summary(how_many, most) as select count(*), max(total) from picked;
from summary;
create or replace table picked as from orders where total < 20;
from summary;
drop table picked;
create table picked as select 5 as total;
select s.most, t.how_many from summary s, summary t;
