CREATE OR REPLACE TEMPORARY TABLE "First Orders" AS (
  SELECT customer_id, min(placed) AS "Première" FROM orders GROUP BY customer_id
);
CREATE OR REPLACE TEMP VIEW ranked AS
  SELECT 'é' AS mark, o.*, placed - "Première" AS age
  FROM orders o JOIN "first orders" USING (customer_id)
  QUALIFY row_number() OVER (PARTITION BY customer_id ORDER BY total DESC, id) = 1;
WITH RECURSIVE weeks(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM weeks WHERE n < 5)
SELECT 'ü' AS mark, n, count(ranked.id) FROM weeks LEFT JOIN ranked ON age // 7 = n GROUP BY ALL ORDER BY n;
