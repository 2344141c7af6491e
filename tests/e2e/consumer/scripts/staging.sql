-- Monthly revenue, in stages; the semicolon in this comment; is not one.
CREATE TABLE paid AS
SELECT id, customer_id, total, date_trunc('month', placed)::DATE AS month
FROM orders WHERE status = 'paid';

CREATE VIEW monthly AS
SELECT month, sum(total) AS revenue, count(*) AS n FROM paid GROUP BY ALL;

SELECT *, revenue - lag(revenue) OVER (ORDER BY month) AS change FROM monthly ORDER BY month;
SELECT (SELECT count(*) FROM paid), (SELECT max(n) FROM monthly) + 1;
