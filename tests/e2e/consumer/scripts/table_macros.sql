create table open_orders as from orders where status = 'open';
create macro biggest(n) as table select id, total from open_orders order by total desc, id limit n;
create macro size_of(tbl) as table select count(*) as n from query_table(tbl);
from biggest(3);
create or replace table open_orders as from open_orders where total < 50;
select b.id from biggest(2) b order by 1;
from size_of(open_orders) union all from size_of('sales.targets') order by n;
select count(*) from query_table('open_orders');
