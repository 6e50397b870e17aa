PRAGMA application_id = 1397057144;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE datasets (
        id TEXT PRIMARY KEY,
        name TEXT NOT NULL,
        options TEXT NOT NULL,
        used REAL NOT NULL
    );
INSERT INTO "datasets" VALUES('dddddddddddddddddddddddddddddddd','pay.csv','{"sheet": null, "encoding": null, "delimiter": null, "decimal": ",", "skip": null, "date_order": null, "missing": ["refused"], "text": [], "numeric": []}',1797840000.0);
CREATE TABLE jobs (
        number INTEGER PRIMARY KEY,
        id TEXT NOT NULL UNIQUE,
        dataset TEXT NOT NULL,
        analysis TEXT NOT NULL,
        status TEXT NOT NULL,
        submitted REAL NOT NULL,
        started REAL,
        finished REAL,
        crashes INTEGER NOT NULL DEFAULT 0,
        interruptions INTEGER NOT NULL DEFAULT 0,
        warnings TEXT NOT NULL DEFAULT '[]',
        error TEXT,
        limit_passed TEXT,
        args TEXT NOT NULL
    );
INSERT INTO "jobs" VALUES(1,'11111111111111111111111111111111','dddddddddddddddddddddddddddddddd','lm','done',1797840000.0,1797840000.0,1797840001.0,0,0,'["A warning."]',NULL,NULL,'{"fm": "y ~ x"}');
INSERT INTO "jobs" VALUES(2,'22222222222222222222222222222222','dddddddddddddddddddddddddddddddd','spe','failed',1797840000.0,1797840000.0,1797840001.0,0,0,'[]','Too slow.','run_seconds','{"fm": "y ~ d * x", "var": "d", "b": 20, "us": [0.25, 0.75]}');
INSERT INTO "jobs" VALUES(3,'33333333333333333333333333333333','dddddddddddddddddddddddddddddddd','lm','cancelled',1797840000.0,NULL,1797840001.0,0,0,'[]',NULL,NULL,'{"fm": "y ~ x"}');
INSERT INTO "jobs" VALUES(4,'44444444444444444444444444444444','dddddddddddddddddddddddddddddddd','spe','running',1797840000.0,1797840000.0,NULL,0,0,'[]',NULL,NULL,'{"fm": "y ~ d * x", "var": "d", "b": 20, "us": [0.25, 0.75]}');
INSERT INTO "jobs" VALUES(5,'55555555555555555555555555555555','dddddddddddddddddddddddddddddddd','lm','queued',1797840000.0,NULL,NULL,0,0,'[]',NULL,NULL,'{"fm": "y ~ x"}');
INSERT INTO "jobs" VALUES(6,'66666666666666666666666666666666','dddddddddddddddddddddddddddddddd','spe','running',1797840000.0,1797840000.0,NULL,0,5,'[]',NULL,NULL,'{"fm": "y ~ d * x", "var": "d", "b": 20, "us": [0.25, 0.75]}');
CREATE INDEX jobs_by_status ON jobs (status, number);
COMMIT;
