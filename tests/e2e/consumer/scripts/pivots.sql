create table joined as select region, status, total from orders o join customers c on c.id = o.customer_id;
create or replace table joined as from joined where total > 10;
create table wide as pivot joined on status using sum(total) group by region;
select region, paid from wide order by region;
unpivot wide on columns(* exclude region) into name status value total order by all;
create table counted as pivot sales.targets on region using count(*);
from counted order by goal;
