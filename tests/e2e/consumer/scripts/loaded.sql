attach 'data/shop.duckdb' as shop (read_only);
create table rates (status varchar, rate varchar);
copy rates from 'data/rates.csv' (delimiter ';', header);
select rate, count(*) from rates, shop.stock where shop.stock.n > 1 group by 1 order by 1;
from shop.old.stock;
