CREATE SCHEMA IF NOT EXISTS mart;
CREATE TABLE mart.orders AS
  SELECT c.region, sum(o.total) AS total FROM main.orders o JOIN customers c ON c.id = o.customer_id GROUP BY 1;
SELECT mart.orders.region, sum(mart.orders.total) - max(sales.targets.goal)
FROM mart.orders JOIN sales.targets ON targets.region = orders.region GROUP BY 1 ORDER BY 1;
CREATE MACRO mart.thousands(x) AS x // 1000;
SELECT mart.thousands(goal) FROM "sales"."Targets" ORDER BY 1;
WITH orders AS (SELECT 1 AS one) SELECT count(*) FROM orders, memory.main.orders AS given;
