SET VARIABLE since = DATE '2026-02-01';
SET VARIABLE statuses = ['paid', 'it''s open', 'open'];
SET VARIABLE top = 2 + 1;
SET VARIABLE until = getvariable('since') + INTERVAL 1 MONTH;
SELECT id, getvariable('top') FROM orders
WHERE placed >= getvariable('since') AND placed < getvariable('UNTIL')
  AND list_contains(getvariable('statuses'), status)
ORDER BY id LIMIT getvariable('top');
RESET VARIABLE top;
SELECT getvariable('top') IS NULL AS gone;
