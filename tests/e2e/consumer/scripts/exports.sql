create table top as select id, total, placed from orders order by total desc, id limit 5;
copy top to 'top.parquet';
copy (select id, placed, null as gap from top) to 'top.csv' (header, delimiter '|', dateformat '%d/%m/%Y', nullstr 'NA');
copy top (id) to 'ids.json' (array true);
copy customers to 'customers.parquet' (format parquet);
copy (from customers order by id) to 'by_region' (format csv, partition_by (region));
copy (select 1 as version) to 'last.csv';
copy (select 2 as version) to 'last.csv' with csv header;
select sum(total) from 'top.parquet';
