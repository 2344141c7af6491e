create table report (label text, n integer, source text default 'orders');
select count(*) from report;
insert into report (n, label) select count(*), 'all' from orders;
insert into report by name select avg(total) as n, 'mean' as label from orders;
insert into report values ('none', 0, null);
from report;
create table ids as select id from orders where id < 3;
insert into ids select max(id) + 0.6 from ids;
from ids;
