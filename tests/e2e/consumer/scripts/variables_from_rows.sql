set variable latest = (select max(placed) from orders);
set variable wanted = (select list(name order by name) from (values ('id'), ('total')) t(name));
create or replace table orders as from orders where placed < getvariable('latest') - 30;
select count(*), getvariable('latest') - max(placed) as gap from orders;
create table narrow as select columns(getvariable('wanted')) from orders;
select sum(total) from narrow;
set variable today = today();
select getvariable('today') > date '2026-01-01' as later;
