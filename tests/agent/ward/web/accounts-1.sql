-- As format 1 was first written. Never change this file.
CREATE TABLE users (name TEXT PRIMARY KEY, role TEXT NOT NULL, hash TEXT NOT NULL);
CREATE TABLE sessions (digest TEXT PRIMARY KEY, name TEXT NOT NULL, hash TEXT NOT NULL, used REAL NOT NULL);
INSERT INTO users VALUES ('ida', 'nurse', '$argon2id$v=19$m=19456,t=2,p=1$8xabmLuHLzI0Sik7lWipiA$ZL3QkJZNoFLXKn+zO01p5qVmP47E+icMlc1iZmXJZ6w');
PRAGMA user_version = 1;
