//! The store as one SQLite file.

use std::collections::HashMap;
use std::path::Path;
use std::time::SystemTime;

use rusqlite::{ToSql, params};

use super::{
    Backend, CallFilter, CallRecord, Entry, Retention, SqliteFile, Version, Write, from_millis,
    to_millis,
};

const FILE: &str = "store.sqlite";

const MIGRATIONS: &[&str] = &["
    CREATE TABLE entries (
        kind TEXT NOT NULL,
        key TEXT NOT NULL,
        value TEXT NOT NULL,
        expires INTEGER,
        UNIQUE (kind, key)
    );
    CREATE INDEX entries_by_expiry ON entries (expires) WHERE expires IS NOT NULL;
    CREATE TABLE calls (
        number INTEGER PRIMARY KEY AUTOINCREMENT,
        sip_call_id TEXT NOT NULL,
        started INTEGER NOT NULL,
        answered INTEGER,
        ended INTEGER,
        decision TEXT NOT NULL
    );
    CREATE INDEX calls_by_start ON calls (started);
    CREATE INDEX calls_in_progress ON calls (sip_call_id) WHERE ended IS NULL;
"];

pub(super) struct Sqlite(SqliteFile);

impl Sqlite {
    pub(super) fn new(data_dir: &Path) -> Self {
        Self(SqliteFile::new(data_dir.join(FILE), MIGRATIONS).with_large_pages())
    }

    /// The store, if there is one, for reading only.
    pub(super) fn existing(data_dir: &Path) -> Result<Option<Self>, String> {
        Ok(Self::new(data_dir).0.existing()?.map(Self))
    }
}

impl Backend for Sqlite {
    fn entries(&mut self, now: SystemTime) -> Result<Vec<Version>, String> {
        self.0.with(|db| {
            let sql = "SELECT kind, key, value, expires, rowid FROM entries
                       WHERE expires IS NULL OR expires > ?1 ORDER BY rowid";
            let version = |row: &rusqlite::Row| {
                let expires = row.get::<_, Option<i64>>(3)?.map(from_millis);
                let entry =
                    Entry { kind: row.get(0)?, key: row.get(1)?, value: row.get(2)?, expires };
                Ok(Version { entry, stamp: row.get(4)? })
            };
            db.prepare(sql)?.query_map([to_millis(now)], version)?.collect()
        })
    }

    fn write(&mut self, writes: &[Write]) -> Result<u64, String> {
        self.0.with(|db| {
            let transaction = db.transaction()?;
            let prepared = |sql| transaction.prepare_cached(sql);
            let mut delete = prepared("DELETE FROM entries WHERE kind = ?1 AND key = ?2")?;
            let mut put = prepared("REPLACE INTO entries VALUES (?1, ?2, ?3, ?4)")?;
            let mut add = prepared("INSERT INTO calls VALUES (NULL, ?1, ?2, ?3, ?4, ?5)")?;
            let mut end = prepared(
                "UPDATE calls SET ended = ?2 WHERE number =
                 (SELECT max(number) FROM calls WHERE sip_call_id = ?1 AND ended IS NULL)",
            )?;
            // In a surge, many an entry changes again before its first version is written.
            let mut latest = HashMap::new();
            for write in writes {
                if let Write::Entry(Version { entry, stamp }) = write {
                    latest.insert((&entry.kind, &entry.key), *stamp);
                }
            }
            for write in writes {
                match write {
                    Write::Entry(Version { entry, stamp })
                        if latest.get(&(&entry.kind, &entry.key)) != Some(stamp) =>
                    {
                        continue;
                    }
                    Write::Entry(Version {
                        entry: Entry { kind, key, value, expires }, ..
                    }) => match value {
                        Some(value) => {
                            put.execute(params![kind, key, value, expires.map(to_millis)])
                        }
                        None => delete.execute([kind, key]),
                    },
                    Write::Call(call, _) => add.execute(params![
                        call.decision.sip_call_id,
                        to_millis(call.started),
                        call.answered.map(to_millis),
                        call.ended.map(to_millis),
                        call.json(),
                    ]),
                    Write::HungUp(sip_call_id, time) => {
                        end.execute(params![sip_call_id, to_millis(*time)])
                    }
                }?;
            }
            drop((delete, put, add, end));
            transaction.commit().map(|()| 0)
        })
    }

    fn purge(&mut self, now: SystemTime) -> Result<(), String> {
        self.0.with(|db| {
            db.execute("DELETE FROM entries WHERE expires <= ?1", [to_millis(now)]).map(drop)
        })
    }

    fn calls(&mut self, filter: &CallFilter) -> Result<Vec<CallRecord>, String> {
        let mut sql =
            String::from("SELECT number, started, answered, ended, decision FROM calls WHERE 1");
        let mut values: Vec<(&str, Box<dyn ToSql>)> = vec![(":limit", Box::new(filter.limit))];
        let (since, until) = filter.period();
        let (beyond, order) = if filter.newest_first { ("<", "DESC") } else { (">", "ASC") };
        if let Some((started, number)) = filter.after {
            sql += &format!(" AND (started != :started OR number {beyond} :number)");
            values.push((":started", Box::new(to_millis(started))));
            values.push((":number", Box::new(number)));
        }
        sql += " AND started >= :since AND started < :until";
        values.push((":since", Box::new(since)));
        values.push((":until", Box::new(until)));
        if let Some(number) = filter.number {
            sql += " AND number = :only";
            values.push((":only", Box::new(number)));
        }
        if let Some(id) = &filter.id {
            sql += " AND :id IN (sip_call_id, decision ->> 'call_id', decision ->> 'incident_id')";
            values.push((":id", Box::new(id)));
        }
        if let Some(text) = &filter.text {
            // The first test is quick; the second leaves out matches in the names of fields.
            sql += " AND instr(lower(decision), substr(json_quote(:text), 2, length(json_quote(:text)) - 2))
                     AND EXISTS (SELECT 1 FROM json_tree(decision) WHERE instr(lower(atom), :text))";
            values.push((":text", Box::new(text.to_ascii_lowercase())));
        }
        if filter.in_progress {
            sql += " AND ended IS NULL";
        }
        sql += &format!(" ORDER BY started {order}, number {order} LIMIT :limit");
        let values: Vec<_> = values.iter().map(|(name, value)| (*name, &**value)).collect();
        let record = |row: &rusqlite::Row| {
            Ok(CallRecord {
                number: row.get(0)?,
                started: from_millis(row.get(1)?),
                answered: row.get::<_, Option<i64>>(2)?.map(from_millis),
                ended: row.get::<_, Option<i64>>(3)?.map(from_millis),
                decision: serde_json::from_str(&row.get::<_, String>(4)?).unwrap_or_default(),
            })
        };
        self.0.with(|db| db.prepare(&sql)?.query_map(&*values, record)?.collect())
    }

    fn purge_calls(
        &mut self,
        keep: Retention,
        now: SystemTime,
        limit: u32,
    ) -> Result<(usize, usize), String> {
        self.0.with(|db| {
            let old = db.execute(
                "DELETE FROM calls WHERE number IN
                 (SELECT number FROM calls WHERE started < ?1 LIMIT ?2)",
                params![to_millis(keep.earliest(now)), limit],
            )?;
            let surplus = db.execute(
                "DELETE FROM calls WHERE number IN (SELECT number FROM calls
                 WHERE number <= (SELECT max(number) FROM calls) - ?1 LIMIT ?2)",
                params![i64::try_from(keep.count).unwrap_or(i64::MAX), limit],
            )?;
            Ok((old, surplus))
        })
    }
}

#[cfg(test)]
mod tests {
    use rusqlite::Connection;

    use super::*;

    fn entries(db: &mut Sqlite, now: i64) -> Vec<Entry> {
        db.entries(from_millis(now)).unwrap().into_iter().map(|version| version.entry).collect()
    }

    fn entry(key: &str, value: Option<&str>, expires: Option<i64>) -> Entry {
        let (kind, key, value) = ("test".into(), key.into(), value.map(Into::into));
        Entry { kind, key, value, expires: expires.map(from_millis) }
    }

    #[test]
    fn entries_are_replaced_deleted_and_expired() {
        let folder = tempfile::tempdir().unwrap();
        let kept =
            [entry("'); DROP TABLE entries; --", Some("2"), None), entry("a", Some("4"), Some(90))];
        let gone = [
            entry("a", Some("1"), None),
            entry("b", Some("3"), None),
            entry("c", Some("5"), Some(10)),
        ];
        let writes: Vec<_> = [&gone[..], &kept, &[entry("b", None, None)]]
            .concat()
            .into_iter()
            .map(|entry| Write::Entry(Version { entry, stamp: 0 }))
            .collect();
        Sqlite::new(folder.path()).write(&writes).unwrap();

        let mut reopened = Sqlite::new(folder.path());
        assert_eq!(entries(&mut reopened, 50), kept);
        reopened.purge(from_millis(90)).unwrap();
        assert_eq!(entries(&mut reopened, 0), kept[..1]);
    }

    #[test]
    fn pages_miss_no_call_of_one_millisecond() {
        let folder = tempfile::tempdir().unwrap();
        let mut db = Sqlite::new(folder.path());
        for started in [7, 5, 5, 5, 3] {
            let sql = "INSERT INTO calls VALUES (NULL, 'a', ?1, NULL, NULL, '{}')";
            db.0.with(|db| db.execute(sql, [started])).unwrap();
        }
        for (newest_first, expected) in [(false, [5, 2, 3, 4, 1]), (true, [1, 4, 3, 2, 5])] {
            let mut filter = CallFilter { limit: 2, newest_first, ..Default::default() };
            let mut numbers = Vec::new();
            for _ in 0..4 {
                for call in db.calls(&filter).unwrap() {
                    filter.after = Some((call.started, call.number));
                    numbers.push(call.number);
                }
            }
            assert_eq!(numbers, expected);
        }
    }

    #[test]
    fn a_store_from_a_newer_version_is_refused_and_left_alone() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(FILE);
        Connection::open(&path).unwrap().pragma_update(None, "user_version", 99).unwrap();
        let before = std::fs::read(&path).unwrap();
        let error = Sqlite::new(folder.path()).entries(from_millis(0)).unwrap_err();
        assert!(error.contains("format 99 is from a newer esrp"), "{error}");
        assert_eq!(std::fs::read(&path).unwrap(), before);
    }
}
