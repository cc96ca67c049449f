PRAGMA auto_vacuum = 0;
PRAGMA user_version = 0;
BEGIN TRANSACTION;
CREATE TABLE m3_alarms (
    time TEXT NOT NULL, event_id TEXT NOT NULL, name TEXT NOT NULL,
    active BOOLEAN NOT NULL, acknowledged BOOLEAN NOT NULL, severity INTEGER NOT NULL,
    user_name TEXT NOT NULL, comment TEXT NOT NULL, message TEXT NOT NULL,
    PRIMARY KEY (time, event_id)
);
INSERT INTO "m3_alarms" VALUES('2026-12-21T14:16:55.974397Z','896643eabe544b299d9ca2f69f4659d5','Inhibited',1,0,400,'','','Motion is inhibited: locked (Exposure under way). Unlock, or release the inhibit input and check its wire.');
CREATE TABLE m3_archive (version INTEGER PRIMARY KEY, machine TEXT);
INSERT INTO "m3_archive" VALUES(1,'simulated');
CREATE TABLE m3_commands (
    time TEXT NOT NULL, event_id TEXT NOT NULL, command_id BIGINT NOT NULL, name TEXT NOT NULL,
    arguments TEXT NOT NULL, outcome TEXT NOT NULL,
    user_name TEXT NOT NULL, address TEXT NOT NULL, message TEXT NOT NULL,
    PRIMARY KEY (time, event_id)
);
INSERT INTO "m3_commands" VALUES('2026-12-21T14:16:45.823184Z','391f80a8258d4d91b7304b775c0e8edc',122547961,'GoTo','["Coudé"]','accepted','anonymous','127.0.0.1','anonymous at 127.0.0.1: GoTo(''Coudé'') accepted');
INSERT INTO "m3_commands" VALUES('2026-12-21T14:16:46.894022Z','eeec32009192463a90e286d894c7eb12',122547961,'GoTo','["Coudé"]','done','anonymous','127.0.0.1','anonymous at 127.0.0.1: GoTo(''Coudé'') done: At Coudé.');
INSERT INTO "m3_commands" VALUES('2026-12-21T14:16:47.146160Z','290a8b8ee38f44ffb0e0c7b06535c6ed',122547962,'GoTo','["cassegrain"]','accepted','anonymous','127.0.0.1','anonymous at 127.0.0.1: GoTo(''cassegrain'') accepted');
INSERT INTO "m3_commands" VALUES('2026-12-21T14:16:47.683325Z','9c9a21e955304659a194e7b78d6edbdf',122547962,'GoTo','["cassegrain"]','done','anonymous','127.0.0.1','anonymous at 127.0.0.1: GoTo(''cassegrain'') done: At cassegrain.');
INSERT INTO "m3_commands" VALUES('2026-12-21T14:16:55.451575Z','250eb35bb1744a8f88546281f8776d70',122547963,'GoTo','["Coudé"]','accepted','anonymous','127.0.0.1','anonymous at 127.0.0.1: GoTo(''Coudé'') accepted');
INSERT INTO "m3_commands" VALUES('2026-12-21T14:16:55.910033Z','c21d08ba05094746aa18aa326a42f707',122547963,'GoTo','["Coudé"]','done','anonymous','127.0.0.1','anonymous at 127.0.0.1: GoTo(''Coudé'') done: At Coudé.');
INSERT INTO "m3_commands" VALUES('2026-12-21T14:16:55.983638Z','bb02b7f7caaa4ce8b4dad9b3d5b711cf',122547964,'Lock','["Exposure under way"]','accepted','anonymous','127.0.0.1','anonymous at 127.0.0.1: Lock(''Exposure under way'') accepted');
INSERT INTO "m3_commands" VALUES('2026-12-21T14:16:55.984598Z','1387b1d67d6b46f5819b0ea266b80afc',122547964,'Lock','["Exposure under way"]','done','anonymous','127.0.0.1','anonymous at 127.0.0.1: Lock(''Exposure under way'') done: Locked: Exposure under way');
CREATE TABLE m3_gaps (
    time TEXT NOT NULL, end_time TEXT NOT NULL, PRIMARY KEY (time, end_time)
);
CREATE TABLE m3_progress (name TEXT PRIMARY KEY, time TEXT NOT NULL);
INSERT INTO "m3_progress" VALUES('events','2026-12-21T14:16:55.984598Z');
INSERT INTO "m3_progress" VALUES('M3.State','2026-12-21T14:16:55.904935Z');
INSERT INTO "m3_progress" VALUES('M3.Focus','2026-12-21T14:16:55.904935Z');
INSERT INTO "m3_progress" VALUES('M3.Counters.Moves','2026-12-21T14:16:55.904935Z');
INSERT INTO "m3_progress" VALUES('last pass','2026-12-21T14:16:56.001367Z');
INSERT INTO "m3_progress" VALUES('complete since','2026-12-21T14:16:35.080745Z');
CREATE TABLE m3_values (
    time TEXT NOT NULL, name TEXT NOT NULL, ordinal INTEGER NOT NULL,
    number DOUBLE PRECISION, text TEXT, quality TEXT NOT NULL,
    PRIMARY KEY (name, time, ordinal)
);
INSERT INTO "m3_values" VALUES('2026-12-21T14:16:29.761346Z','M3.State',0,0.0,'Uninitialized','Good');
INSERT INTO "m3_values" VALUES('2026-12-21T14:16:39.109157Z','M3.State',0,1.0,'Initializing','Good');
INSERT INTO "m3_values" VALUES('2026-12-21T14:16:42.850031Z','M3.State',0,2.0,'Idle','Good');
INSERT INTO "m3_values" VALUES('2026-12-21T14:16:42.972591Z','M3.State',0,1.0,'Initializing','Good');
INSERT INTO "m3_values" VALUES('2026-12-21T14:16:45.757982Z','M3.State',0,2.0,'Idle','Good');
INSERT INTO "m3_values" VALUES('2026-12-21T14:16:45.813994Z','M3.State',0,3.0,'Moving','Good');
INSERT INTO "m3_values" VALUES('2026-12-21T14:16:46.891635Z','M3.State',0,2.0,'Idle','Good');
INSERT INTO "m3_values" VALUES('2026-12-21T14:16:47.144590Z','M3.State',0,3.0,'Moving','Good');
INSERT INTO "m3_values" VALUES('2026-12-21T14:16:47.674496Z','M3.State',0,2.0,'Idle','Good');
INSERT INTO "m3_values" VALUES('2026-12-21T14:16:55.441456Z','M3.State',0,3.0,'Moving','Good');
INSERT INTO "m3_values" VALUES('2026-12-21T14:16:55.904935Z','M3.State',0,2.0,'Idle','Good');
INSERT INTO "m3_values" VALUES('2026-12-21T14:16:29.761346Z','M3.Focus',0,NULL,'','Good');
INSERT INTO "m3_values" VALUES('2026-12-21T14:16:42.850031Z','M3.Focus',0,NULL,'cassegrain','Good');
INSERT INTO "m3_values" VALUES('2026-12-21T14:16:42.972591Z','M3.Focus',0,NULL,'','Good');
INSERT INTO "m3_values" VALUES('2026-12-21T14:16:45.757982Z','M3.Focus',0,NULL,'cassegrain','Good');
INSERT INTO "m3_values" VALUES('2026-12-21T14:16:45.813994Z','M3.Focus',0,NULL,'','Good');
INSERT INTO "m3_values" VALUES('2026-12-21T14:16:46.891635Z','M3.Focus',0,NULL,'Coudé','Good');
INSERT INTO "m3_values" VALUES('2026-12-21T14:16:47.144590Z','M3.Focus',0,NULL,'','Good');
INSERT INTO "m3_values" VALUES('2026-12-21T14:16:47.674496Z','M3.Focus',0,NULL,'cassegrain','Good');
INSERT INTO "m3_values" VALUES('2026-12-21T14:16:55.441456Z','M3.Focus',0,NULL,'','Good');
INSERT INTO "m3_values" VALUES('2026-12-21T14:16:55.904935Z','M3.Focus',0,NULL,'Coudé','Good');
INSERT INTO "m3_values" VALUES('2026-12-21T14:16:29.761346Z','M3.Counters.Moves',0,0.0,NULL,'Good');
INSERT INTO "m3_values" VALUES('2026-12-21T14:16:42.850031Z','M3.Counters.Moves',0,1.0,NULL,'Good');
INSERT INTO "m3_values" VALUES('2026-12-21T14:16:45.757982Z','M3.Counters.Moves',0,2.0,NULL,'Good');
INSERT INTO "m3_values" VALUES('2026-12-21T14:16:46.891635Z','M3.Counters.Moves',0,3.0,NULL,'Good');
INSERT INTO "m3_values" VALUES('2026-12-21T14:16:47.674496Z','M3.Counters.Moves',0,4.0,NULL,'Good');
INSERT INTO "m3_values" VALUES('2026-12-21T14:16:55.904935Z','M3.Counters.Moves',0,5.0,NULL,'Good');
COMMIT;
