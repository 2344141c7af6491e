create table in_utc as select happened::date as day, count(*) as n from events group by 1;
SET TimeZone = 'Asia/Tokyo';
create table in_tokyo as select happened::date as day, count(*) as n from events group by 1;
select day, u.n, t.n as tokyo from in_utc u full join in_tokyo t using (day) order by day;
create view hours as select min(hour(happened)) as first, min(happened)::varchar as shown from events;
from hours;
set time zone 'America/New_York';
from hours;
