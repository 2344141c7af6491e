set variable folder = 'data';
create view o as select * from 'data/orders.parquet';
create table rates as
  select * from read_csv(getvariable('folder') || '/rates.csv', delim = ';', header = true, decimal_separator = ',');
select status, round(sum(total * rate), 2) from o join rates using (status) group by 1 order by 1;
select count(*), max(orders.id) from 'data/orders.parquet';
select day, sum(n) from read_parquet('data/visits/*/*.parquet', hive_partitioning = true) v
where v.day >= '2026-01-02' group by 1 order by 1;
create macro semicolons(path) as table select path as file, * from read_csv(path, delim = ';');
from semicolons('data/rates.csv');
select who.name from read_json_auto(['data/notes.jsonl']) order by 1;
