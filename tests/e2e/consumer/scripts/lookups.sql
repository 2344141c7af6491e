CREATE TYPE urgency AS ENUM ('low', 'medium', 'high');
CREATE TABLE rules (
    status VARCHAR PRIMARY KEY,
    level urgency NOT NULL DEFAULT 'low',
    fee DECIMAL(6, 2),
    tags VARCHAR[]
);
INSERT INTO rules VALUES ('open', 'high', 1.005, ['a, b', 'it''s', NULL, 'NULL']), ('paid', DEFAULT, '2', []);
INSERT INTO rules (status) VALUES ('void');
INSERT INTO rules VALUES ('void', 'medium', 0, NULL) ON CONFLICT DO UPDATE SET level = excluded.level;
SELECT level, fee, tags, count(*) FROM orders JOIN rules USING (status) GROUP BY ALL ORDER BY level;
SELECT 'medium'::urgency < 'high'::urgency;
