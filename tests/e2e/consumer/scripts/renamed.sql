create table draft as select region, count(*) as n from customers group by region;
alter table draft rename to final;
create table draft as from final where false with no data;
select (select count(*) from draft) as empty, sum(n) from final;
create schema scratch;
create table scratch.t as from final;
drop schema scratch cascade;
drop view if exists scratch.nothing;
