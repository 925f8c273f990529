//! One connection that blocks, and never for long.

use std::error::Error;
use std::net::IpAddr;
use std::time::Duration;

use ipnet::IpNet;
use tokio::runtime::{self, Runtime};
use tokio_postgres::config::Host;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{Client, Row};

use crate::config::{self, store::Postgres};

/// To connect to each host, log in and get a first answer, unless the URL sets `connect_timeout`.
const CONNECT_TIME: Duration = Duration::from_secs(3);
/// For the server's own limit to be heard of before ours ends the connection.
const GRACE: Duration = Duration::from_secs(1);
const MAX_PASSWORD_BYTES: u64 = 4096;

pub(super) type Parameter<'a> = (&'a (dyn ToSql + Sync), Type);

pub(super) struct Failure {
    pub(super) text: String,
    /// Whether the database objects to the values, so that trying them again is of no use.
    pub(super) is_refusal: bool,
}

impl From<String> for Failure {
    fn from(text: String) -> Self {
        Self { text, is_refusal: false }
    }
}

impl From<tokio_postgres::Error> for Failure {
    fn from(error: tokio_postgres::Error) -> Self {
        match error.as_db_error() {
            // Without its detail, which may quote a caller's number or place.
            Some(said) => Self {
                text: said.message().into(),
                // The SQLSTATE classes of bad data and of a broken constraint.
                is_refusal: matches!(said.code().code().get(..2), Some("22" | "23")),
            },
            None => match error.source() {
                Some(cause) => format!("{error}: {cause}").into(),
                None => error.to_string().into(),
            },
        }
    }
}

/// Dropping it closes the connection.
pub(super) struct Session {
    client: Client,
    driver: Driver,
    statement_time: Duration,
}

impl Session {
    pub(super) fn open(
        database: &Postgres,
        lab: Option<&[IpNet]>,
        statement_time: Duration,
    ) -> Result<Self, Failure> {
        let mut url = database.url.clone();
        let settings = url.settings_mut();
        lab.map(|lab| check_lab(settings, lab)).transpose()?;
        if let Some(path) = &database.password_file {
            let password = crate::file::read(path, MAX_PASSWORD_BYTES)
                .and_then(|bytes| crate::file::secret(&bytes).map_err(String::from))
                .map_err(|why| format!("{}: {why}", path.display()))?;
            settings.password(password);
        }
        if settings.get_application_name().is_none() {
            settings.application_name("esrp");
        }
        let time = settings.get_connect_timeout().copied().unwrap_or(CONNECT_TIME);
        // This bounds each of a name's addresses, so a dead one must leave time for the next.
        settings.connect_timeout(time / 2);
        let hosts = super::hosts::one_by_one(settings);
        let ca_files = database.ca_files.clone();
        let tls = crate::tls::client(&config::Tls { ca_files, ..Default::default() })?;
        // So that the server gives up too, and a node that hangs holds no lock against the others.
        let limits = format!(
            "SET statement_timeout = {0}; SET idle_in_transaction_session_timeout = {0};
             SET lock_timeout = '2s'; SET default_transaction_isolation = 'read committed';
             SET jit = off",
            statement_time.as_millis()
        );

        let mut failures = Vec::new();
        for host in hosts {
            *url.settings_mut() = host;
            let runtime = runtime::Builder::new_current_thread().enable_all().build();
            let driver = Driver(Some(runtime.map_err(|error| error.to_string())?));
            // A pooler lets a client in with no database behind it, so only an answer counts.
            let connect = async {
                let client = url.connect(tls.clone()).await?;
                client.batch_execute(&limits).await?;
                Ok::<_, Failure>(client)
            };
            match driver.run(time, connect) {
                Ok(Ok(client)) => return Ok(Self { client, driver, statement_time }),
                Ok(Err(Failure { text, .. })) | Err(text) => failures.push(text),
            }
        }
        Err(failures.join("; the next host: ").into())
    }

    /// Whether the connection still works.
    pub(super) fn is_alive(&self) -> bool {
        matches!(self.driver.run(CONNECT_TIME, self.client.check_connection()), Ok(Ok(())))
    }

    /// Any number of statements that take and give no values.
    pub(super) fn run(&self, sql: &str) -> Result<(), Failure> {
        Ok(self.driver.run(self.statement_time + GRACE, self.client.batch_execute(sql))??)
    }

    /// One round trip, so outside a transaction no lock waits on this node.
    pub(super) fn query(&self, sql: &str, values: &[Parameter]) -> Result<Vec<Row>, Failure> {
        Ok(self.driver.run(self.statement_time + GRACE, self.client.query_typed(sql, values))??)
    }

    pub(super) fn row(&self, sql: &str, values: &[Parameter]) -> Result<Row, Failure> {
        Ok(self.query(sql, values)?.pop().ok_or_else(|| "an answer has no row".to_owned())?)
    }

    /// How many rows it changed.
    pub(super) fn change(&self, sql: &str, values: &[Parameter]) -> Result<usize, Failure> {
        let time = self.statement_time + GRACE;
        let count = self.driver.run(time, self.client.execute_typed(sql, values))??;
        Ok(count.try_into().unwrap_or(usize::MAX))
    }
}

/// A runtime of the connection's own, which runs only while somebody waits for an answer.
struct Driver(Option<Runtime>);

impl Driver {
    fn run<T>(&self, time: Duration, work: impl Future<Output = T>) -> Result<T, String> {
        let bounded = async { tokio::time::timeout(time, work).await.ok() };
        // Commands call this from inside the program's runtime.
        let done = tokio::task::block_in_place(|| self.0.as_ref()?.block_on(bounded));
        done.ok_or_else(|| format!("the database did not answer in {} s", time.as_secs()))
    }
}

impl Drop for Driver {
    /// A name look-up that hangs cannot be cancelled, so it is not waited for.
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

/// A name is refused, since the system would ask for it, perhaps outside the lab.
fn check_lab(settings: &tokio_postgres::Config, lab: &[IpNet]) -> Result<(), String> {
    let mut addresses = settings.get_hostaddrs().to_vec();
    for host in settings.get_hosts().iter().filter(|_| settings.get_hostaddrs().is_empty()) {
        if let Host::Tcp(host) = host {
            let named = |_| "in lab mode, give the database's address as host or hostaddr";
            addresses.push(host.parse::<IpAddr>().map_err(named)?);
        }
    }
    let is_inside = |address: &IpAddr| lab.iter().any(|net| net.contains(&address.to_canonical()));
    let outside = addresses.into_iter().find(|address| !is_inside(address));
    outside.map_or(Ok(()), |address| Err(format!("{address} is outside the lab")))
}

#[cfg(test)]
mod tests {
    use std::io::{self, Read, Write};
    use std::net::{SocketAddr, TcpListener, TcpStream};

    use super::*;

    const AUTHENTICATED: &[u8] = b"R\0\0\0\x08\0\0\0\0";
    const READY: &[u8] = b"Z\0\0\0\x05I";

    fn skip_message(stream: &mut TcpStream) -> io::Result<()> {
        let mut length = [0; 4];
        stream.read_exact(&mut length)?;
        stream.read_exact(&mut vec![0; u32::from_be_bytes(length) as usize - 4])
    }

    /// It lets one client log in.
    fn server(answers_queries: bool) -> SocketAddr {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        std::thread::spawn(move || -> io::Result<()> {
            let (mut stream, _) = listener.accept()?;
            skip_message(&mut stream)?;
            stream.write_all(&[AUTHENTICATED, READY].concat())?;
            loop {
                stream.read_exact(&mut [0])?;
                skip_message(&mut stream)?;
                if answers_queries {
                    stream.write_all(READY)?;
                }
            }
        });
        address
    }

    fn failure_to_open(hosts: &str, seconds: u32) -> Option<String> {
        let url = format!("postgres://esrp@{hosts}/esrp?sslmode=disable&connect_timeout={seconds}");
        let database =
            Postgres { url: url.parse().unwrap(), password_file: None, ca_files: Vec::new() };
        Session::open(&database, None, Duration::from_secs(60)).err().map(|failure| failure.text)
    }

    #[test]
    fn a_host_that_hangs_gives_way_to_the_next() {
        let hung = TcpListener::bind("127.0.0.1:0").unwrap();
        let hosts = format!("{},{}", hung.local_addr().unwrap(), server(true));
        assert_eq!(failure_to_open(&hosts, 4), None);
    }

    #[test]
    fn a_host_that_only_lets_us_log_in_gets_no_longer_than_one_that_hangs() {
        let failure = failure_to_open(&server(false).to_string(), 2).unwrap();
        assert!(failure.contains("did not answer in 2 s"), "{failure}");
    }
}
