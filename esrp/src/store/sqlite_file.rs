//! A SQLite file with a versioned format, opened when needed and again after any error.

use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::time::Duration;

use rusqlite::{Connection, OpenFlags, TransactionBehavior};

const BUSY_TIME: Duration = Duration::from_secs(2);

type Failure = Box<dyn std::error::Error>;

/// Every method blocks.
pub(crate) struct SqliteFile {
    path: PathBuf,
    /// Each takes the format from its position to the next; the file's `user_version` says how
    /// many have run. Once released, a migration never changes.
    migrations: &'static [&'static str],
    /// For a new file.
    page_bytes: u32,
    read_only: bool,
    connection: Option<Connection>,
}

impl SqliteFile {
    pub(crate) fn new(path: PathBuf, migrations: &'static [&'static str]) -> Self {
        Self { path, migrations, page_bytes: 4096, read_only: false, connection: None }
    }

    /// For many writes: each page costs two system calls.
    pub(super) fn with_large_pages(self) -> Self {
        Self { page_bytes: 16_384, ..self }
    }

    /// The file for reading only, if it is there and has its tables.
    pub(super) fn existing(mut self) -> Result<Option<Self>, String> {
        self.read_only = true;
        Ok((self.path.exists() && self.with(|db| format_of(db))? > 0).then_some(self))
    }

    pub(crate) fn with<T>(
        &mut self,
        work: impl FnOnce(&mut Connection) -> rusqlite::Result<T>,
    ) -> Result<T, String> {
        let attempt = || -> Result<_, Failure> {
            let mut connection = self.connection.take().map_or_else(|| self.open(), Ok)?;
            Ok((work(&mut connection)?, connection))
        };
        let (value, connection) =
            attempt().map_err(|error| format!("{}: {error}", self.path.display()))?;
        self.connection = Some(connection);
        Ok(value)
    }

    fn open(&self) -> Result<Connection, Failure> {
        let path = &self.path;
        if self.read_only {
            let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
            return self.known_format(&connection).map(|_| connection);
        }
        path.parent().map(std::fs::create_dir_all).transpose()?;
        // It holds callers' numbers and places. SQLite gives its side files the same mode.
        if !path.exists() {
            std::fs::File::options().append(true).create(true).mode(0o600).open(path)?;
        }
        let mut connection = Connection::open(path)?;
        connection.busy_timeout(BUSY_TIME)?;
        self.known_format(&connection)?;
        connection.pragma_update(None, "page_size", self.page_bytes)?;
        // The log grows while a long search reads, and is cut back afterwards.
        connection.execute_batch(
            "PRAGMA journal_mode = WAL; PRAGMA journal_size_limit = 67108864;
             PRAGMA synchronous = NORMAL; PRAGMA secure_delete = ON;",
        )?;
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        let done = self.known_format(&transaction)?;
        for (next, migration) in (1u32..).zip(self.migrations).skip(done) {
            transaction.execute_batch(migration)?;
            transaction.pragma_update(None, "user_version", next)?;
        }
        transaction.commit()?;
        Ok(connection)
    }

    fn known_format(&self, connection: &Connection) -> Result<usize, Failure> {
        Ok(super::known_format(format_of(connection)?, self.migrations)?)
    }
}

fn format_of(connection: &Connection) -> rusqlite::Result<i32> {
    connection.pragma_query_value(None, "user_version", |row| row.get(0))
}
