//! The store in PostgreSQL, which several nodes share.
//!
//! `session` is the connection and `1.sql` the format. `entries` writes and follows what nodes
//! tell each other, and `calls` holds the records. Any write may be repeated without harm.

mod calls;
mod entries;
mod hosts;
mod session;

use std::time::{Duration, SystemTime};

use aws_lc_rs::digest::{SHA256, digest};
use ipnet::IpNet;

pub(super) use self::calls::CallRow;
use self::entries::{Position, Rule};
use self::session::{Failure, Session};
use super::{Backend, CallFilter, CallRecord, Retention, Version, Write, known_format};
use crate::config::{self, Config};

/// Each takes the format from its position to the next. Once released, one never changes.
const MIGRATIONS: &[&str] = &[include_str!("1.sql")];
/// `esrp` in ASCII.
const MIGRATION_LOCK: u32 = 0x6573_7270;
const STATEMENT_TIME: Duration = Duration::from_secs(5);
/// A search may read every record.
const READER_STATEMENT_TIME: Duration = Duration::from_secs(60);
/// For this long, a node that was cut off can come back with what it has yet to write and learn.
const LONGEST_ABSENCE: Duration = Duration::from_secs(24 * 3600);

pub(super) struct Postgres {
    database: config::store::Postgres,
    lab: Option<Vec<IpNet>>,
    read_only: bool,
    /// Opened when needed, and again after any failure.
    session: Option<Session>,
    /// Marks our rows, so that we need not read them back.
    writer: i64,
    position: Position,
}

impl Postgres {
    /// `None` if the configuration names no such store.
    pub(super) fn of(config: &Config) -> Option<Self> {
        Some(Self {
            database: config.store.postgres.clone()?,
            lab: config.lab.clone(),
            read_only: false,
            session: None,
            writer: fastrand::i64(1..),
            position: Position::default(),
        })
    }

    /// The store for reading only, if it has its tables.
    pub(super) fn existing(mut self) -> Result<Option<Self>, String> {
        self.read_only = true;
        Ok((self.with(format_of)? > 0).then_some(self))
    }

    /// Adds another store's entries, but for those that a node has written here. Says how many
    /// were news.
    pub(super) fn adopt_entries(&mut self, versions: &[Version]) -> Result<usize, String> {
        let (writer, versions) = (self.writer, Vec::from_iter(versions));
        self.with(|session| entries::write(session, writer, Rule::Copied, &versions))
    }

    /// Says how many were new.
    pub(super) fn adopt_calls(&mut self, rows: &[CallRow]) -> Result<usize, String> {
        self.with(|session| calls::write(session, rows))
    }

    fn with<T>(&mut self, work: impl FnOnce(&Session) -> Result<T, Failure>) -> Result<T, String> {
        let attempt = || -> Result<_, Failure> {
            // A reader may have been idle, has no second try, and would wait long for a dead server.
            let kept = self.session.take().filter(|session| !self.read_only || session.is_alive());
            let session = kept.map_or_else(|| self.open(), Ok)?;
            Ok((work(&session)?, session))
        };
        let (value, session) =
            attempt().map_err(|failure| format!("{}: {}", self.database.url, failure.text))?;
        self.session = Some(session);
        Ok(value)
    }

    fn open(&self) -> Result<Session, Failure> {
        let time = if self.read_only { READER_STATEMENT_TIME } else { STATEMENT_TIME };
        let session = Session::open(&self.database, self.lab.as_deref(), time)?;
        let is_current = format_of(&session)? == MIGRATIONS.len();
        if self.read_only {
            session.run("SET default_transaction_read_only = on")?;
        } else if !is_current {
            // Another node may be starting too, so the format is read again under the lock.
            session.run(&format!("BEGIN; SELECT pg_advisory_xact_lock({MIGRATION_LOCK})"))?;
            for (next, migration) in (1..).zip(MIGRATIONS).skip(format_of(&session)?) {
                session.run(&format!("{migration} UPDATE esrp_store SET format = {next}"))?;
            }
            session.run("COMMIT")?;
        }
        Ok(session)
    }
}

fn format_of(session: &Session) -> Result<usize, Failure> {
    // Not `to_regclass`, whose cache may not yet know a table that another node has just made.
    let sql = "SELECT current_setting('server_encoding'), EXISTS (SELECT FROM pg_tables
               WHERE tablename = 'esrp_store' AND schemaname = ANY (current_schemas(false)))";
    let row = session.row(sql, &[])?;
    let encoding: &str = row.try_get(0)?;
    if encoding != "UTF8" {
        return Err(format!("its encoding is {encoding}; create it with ENCODING 'UTF8'").into());
    }
    if !row.try_get::<_, bool>(1)? {
        return Ok(0);
    }
    Ok(known_format(session.row("SELECT format FROM esrp_store", &[])?.try_get(0)?, MIGRATIONS)?)
}

/// Writes all but the items that the database will never take, and says how many those are.
fn sift<T>(items: &[T], write: &impl Fn(&[T]) -> Result<usize, Failure>) -> Result<u64, Failure> {
    if items.is_empty() {
        return Ok(0);
    }
    match write(items) {
        Ok(_) => Ok(0),
        Err(failure) if !failure.is_refusal => Err(failure),
        Err(failure) if items.len() == 1 => {
            tracing::error!(why = failure.text, "the database refuses a write, which is dropped");
            Ok(1)
        }
        Err(_) => {
            let (first, second) = items.split_at(items.len() / 2);
            Ok(sift(first, write)? + sift(second, write)?)
        }
    }
}

/// The start of the text's SHA-256.
fn hash<const BYTES: usize>(text: &str) -> [u8; BYTES] {
    digest(&SHA256, text.as_bytes()).as_ref().first_chunk().copied().unwrap_or([0; BYTES])
}

/// PostgreSQL's text cannot hold NUL.
fn without_nul(text: &str) -> String {
    text.replace('\0', "\u{fffd}")
}

impl Backend for Postgres {
    fn entries(&mut self, now: SystemTime) -> Result<Vec<Version>, String> {
        let mut all = Vec::new();
        self.position =
            self.with(|session| entries::current(session, now, &mut |page| all.extend(page)))?;
        Ok(all)
    }

    fn news(&mut self, take: &mut dyn FnMut(Vec<Version>)) -> Result<(), String> {
        let (writer, since) = (self.writer, self.position.clone());
        self.position = self.with(|session| entries::changed(session, writer, &since, take))?;
        Ok(())
    }

    fn write(&mut self, writes: &[Write]) -> Result<u64, String> {
        let (writer, mut versions, mut rows) = (self.writer, Vec::new(), Vec::new());
        for write in writes {
            match write {
                Write::Entry(version) => versions.push(version),
                Write::Call(call, mark) => rows.push(CallRow::new(call, *mark)),
                Write::HungUp(sip_call_id, time) => rows.push(CallRow::bye(sip_call_id, *time)),
            }
        }
        self.with(|session| {
            Ok(sift(&versions, &|some| entries::write(session, writer, Rule::Latest, some))?
                + sift(&rows, &|some| calls::write(session, some))?)
        })
    }

    fn purge(&mut self, now: SystemTime) -> Result<(), String> {
        let long_ago = now.checked_sub(LONGEST_ABSENCE).unwrap_or(SystemTime::UNIX_EPOCH);
        self.with(|session| {
            entries::purge(session, now, long_ago)?;
            calls::purge_byes(session, long_ago)
        })
    }

    fn calls(&mut self, filter: &CallFilter) -> Result<Vec<CallRecord>, String> {
        self.with(|session| calls::page(session, filter))
    }

    fn purge_calls(
        &mut self,
        keep: Retention,
        now: SystemTime,
        limit: u32,
    ) -> Result<(usize, usize), String> {
        self.with(|session| calls::purge(session, keep, now, limit))
    }
}
