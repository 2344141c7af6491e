create macro net(gross, rate := 0.2) as round(gross / (1 + rate), 2);
create or replace function band(x) as case when net(x) > 100 then 'high' else 'low' end;
create macro share(x) as sum(x) / (select sum(total) from orders);
select band(total), round(share(total), 6), max(total.net(rate := 0.1)) from orders group by 1 order by 1;
create or replace macro net(gross) as 0;
select distinct band(total) from orders;
create macro plus(a) as a + 1, (a, b) as a + b;
select plus(1), plus(2, 3), 4::int.abs().plus();
