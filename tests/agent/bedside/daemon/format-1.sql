-- What a daemon stored in format 1, with no broker and during an apnea. Every later version must open it whole.
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE outbox (seq INTEGER PRIMARY KEY, topic TEXT NOT NULL, payload TEXT NOT NULL);
INSERT INTO "outbox" VALUES(1797827797958,'event','{"schema":1,"device":"bed","time":"2026-12-21T04:36:38.259Z","seq":1797827797958,"id":"bd655a52-1797827797958","kind":"bed_entered","since":"2026-12-21T04:36:38.259Z","duration_s":null}');
INSERT INTO "outbox" VALUES(1797827797959,'alarm','{"schema":1,"device":"bed","time":"2026-12-21T04:36:38.536Z","seq":1797827797959,"id":"bd655a52-1797827797959","kind":"apnea","priority":"high","state":"raised","since":"2026-12-21T04:36:23.136Z","reason":null}');
CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "state" VALUES('settings','{"version": 1, "layers": {"config/set": {"apnea_alarm_s": 15.0}}}');
INSERT INTO "state" VALUES('seq','1797827797960');
INSERT INTO "state" VALUES('pipeline','{"version": 1, "seq": 1797827797960, "alarms": [{"schema": 1, "device": "bed", "time": "2026-12-21T04:36:38.536Z", "seq": 1797827797959, "id": "bd655a52-1797827797959", "kind": "apnea", "priority": "high", "state": "raised", "since": "2026-12-21T04:36:23.136Z", "reason": null}], "bed": {"occupied": true, "sleeper_m": 0.7976940169719645, "left_for_s": null}, "pause_s": 119.4, "night": {"version": 1, "taken": "2026-12-21T04:36:40.512210Z", "open": {"since": "2026-12-21T04:36:38.258950Z", "span_s": 171.5, "empty_s": 0.0, "unseen_s": 0.0, "in_bed_s": 171.5, "measured_s": 171.0, "out_of_bed": false, "exits": 0, "pauses": 0, "longest_pause_s": 0.0, "running_pause_s": 119.39999999999998, "rates": {"139": 37, "140": 32, "138": 24, "137": 4, "141": 4, "142": 6, "143": 4, "144": 2}, "alarms": {"apnea": 1}}, "finished": null}}');
COMMIT;
