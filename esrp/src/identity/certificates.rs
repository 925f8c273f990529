//! The certificate at each `x5u`: fetched once, validated, and kept.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use esrp_passport::{Credential, Error, Trust};
use futures_util::future::join_all;
use lru::LruCache;
use tokio::sync::watch;
use tokio::time::Instant;

use super::now;
use crate::config::{self, Config};
use crate::fetch::{Fetcher, Limits, Reach};
use crate::lock;
use crate::{dns, tls};

pub(crate) const CHAIN_TYPES: &str = "application/pem-certificate-chain, */*";
pub(crate) const CHAIN_LIMITS: Limits = Limits { time: Duration::from_secs(5), bytes: 64 * 1024 };
const LIST_LIMITS: Limits = Limits { time: Duration::from_secs(3), bytes: 4 * 1024 * 1024 };
/// Of certificates, and again of failures.
const MAX_KEPT: usize = 4096;
const MAX_FETCHES: usize = 256;
const REFRESH_AFTER: Duration = Duration::from_secs(3600);
const RETRY_AFTER: Duration = Duration::from_secs(30);
/// How long a certificate serves while it cannot be fetched again.
const KEEP_FOR: Duration = Duration::from_secs(24 * 3600);

#[derive(Clone)]
pub(super) enum Found {
    Valid {
        credential: Arc<Credential>,
        /// Why a revocation list could not be consulted.
        unchecked: Option<Arc<str>>,
    },
    Invalid(Error),
    Unavailable(String),
}

pub(super) enum Lookup {
    Ready(Found),
    Pending(watch::Receiver<Option<Found>>),
}

impl Lookup {
    pub(super) async fn by(self, deadline: Instant) -> Found {
        let mut fetch = match self {
            Self::Ready(found) => return found,
            Self::Pending(fetch) => fetch,
        };
        let found = tokio::time::timeout_at(deadline, fetch.wait_for(Option::is_some)).await;
        let found = found.ok().and_then(|found| found.ok()?.clone());
        found.unwrap_or_else(|| Found::Unavailable("no answer within the deadline".into()))
    }
}

struct Kept {
    found: Found,
    /// When the last fetch ended, well or not.
    asked: Instant,
    refresh: Instant,
    expires: Instant,
}

struct Tables {
    /// Those that led to an anchor, revoked ones included.
    known: LruCache<String, Kept>,
    /// Apart, so that made-up URLs push out no good certificate.
    failures: LruCache<String, (Found, Instant)>,
    fetches: HashMap<String, watch::Receiver<Option<Found>>>,
}

pub(super) struct Certificates {
    trust: Trust,
    /// As guarded as any other, but a list is signed and so may come by plain HTTP, as most do.
    lists: Fetcher,
    tables: Mutex<Tables>,
}

impl Certificates {
    /// `None` if `[fetch]` or `[dns]` is unusable, which loading them reports.
    pub(super) fn new(config: &Config, trust: Trust) -> Option<Arc<Self>> {
        let web = config::Tls { ca_files: config.fetch.ca_files.clone(), ..Default::default() };
        let reach = Reach::Guarded { allow: config.fetch.allow.clone(), plain_http: true };
        let lists =
            Fetcher::new(reach, tls::client(&web).ok()?, dns::resolver(&config.dns_servers).ok()?);
        let (known, failures) = (LruCache::unbounded(), LruCache::unbounded());
        let tables = Mutex::new(Tables { known, failures, fetches: HashMap::new() });
        Some(Arc::new(Self { trust, lists, tables }))
    }

    /// Never waits. A fetch runs as a task of its own, so it outlives the call that began it.
    pub(super) fn look_up(self: &Arc<Self>, guarded: &Fetcher, url: &str) -> Lookup {
        let (mut tables, now) = (self.tables(), Instant::now());
        if let Some(kept) = tables.known.get(url).filter(|kept| now < kept.expires) {
            let found = kept.found.clone();
            if now >= kept.refresh {
                self.start(&mut tables, guarded, url);
            }
            return Lookup::Ready(found);
        }
        match tables.failures.get(url) {
            Some((found, retry)) if now < *retry => Lookup::Ready(found.clone()),
            _ => self.start(&mut tables, guarded, url),
        }
    }

    /// A token has failed against the kept certificate, which its signer may have replaced.
    pub(super) fn doubt(self: &Arc<Self>, guarded: &Fetcher, url: &str) {
        let mut tables = self.tables();
        if tables.may_ask_again(url, Instant::now()) {
            self.start(&mut tables, guarded, url);
        }
    }

    fn start(self: &Arc<Self>, tables: &mut Tables, guarded: &Fetcher, url: &str) -> Lookup {
        // A task that ended without an answer must not hold its place.
        tables.fetches.retain(|_, fetch| fetch.has_changed().is_ok());
        if let Some(fetch) = tables.fetches.get(url) {
            return Lookup::Pending(fetch.clone());
        }
        if tables.fetches.len() >= MAX_FETCHES {
            let why = format!("{MAX_FETCHES} others are being fetched");
            return Lookup::Ready(Found::Unavailable(why));
        }
        let (done, fetch) = watch::channel(None);
        tables.fetches.insert(url.into(), fetch.clone());
        let (own, guarded, url) = (Arc::clone(self), guarded.clone(), url.to_owned());
        tokio::spawn(async move {
            let (found, fresh_for) = own.fetch(&guarded, &url).await;
            own.tables().keep(url, found.clone(), fresh_for, Instant::now());
            done.send_replace(Some(found));
        });
        Lookup::Pending(fetch)
    }

    /// What is at the URL, and when to look again.
    async fn fetch(&self, guarded: &Fetcher, url: &str) -> (Found, Duration) {
        let chain = match guarded.get(url, CHAIN_TYPES, CHAIN_LIMITS).await {
            Ok(chain) => chain,
            Err(error) => return (Found::Unavailable(error.to_string()), RETRY_AFTER),
        };
        let checked = async {
            let credential = self.trust.validate(&chain, now())?;
            let (unchecked, fresh_for) = check_revocation(&self.lists, &credential).await?;
            let unchecked = unchecked.map(Into::into);
            Ok((Found::Valid { credential: credential.into(), unchecked }, fresh_for))
        };
        checked.await.unwrap_or_else(|error| (Found::Invalid(error), RETRY_AFTER))
    }

    fn tables(&self) -> MutexGuard<'_, Tables> {
        lock(&self.tables)
    }
}

impl Tables {
    /// Anybody can send a bad signature, and must not set the pace of our fetches.
    fn may_ask_again(&self, url: &str, now: Instant) -> bool {
        self.known.peek(url).is_some_and(|kept| now >= kept.asked + RETRY_AFTER)
    }

    fn keep(&mut self, url: String, found: Found, fresh_for: Duration, now: Instant) {
        self.fetches.remove(&url);
        let refresh = now + fresh_for;
        let before = self.known.get_mut(&url).filter(|kept| now < kept.expires);
        let was_revoked = before.as_ref().is_some_and(|k| matches!(k.found, Found::Invalid(_)));
        match (&found, before) {
            // An outage neither loses a certificate nor lifts its revocation. A server under
            // maintenance may answer 200 with a page.
            (Found::Unavailable(_) | Found::Invalid(Error::Certificate(_)), Some(before)) => {
                (before.asked, before.refresh) = (now, refresh);
            }
            (Found::Valid { unchecked: Some(_), .. }, Some(before)) if was_revoked => {
                (before.asked, before.refresh) = (now, refresh);
            }
            (Found::Valid { .. } | Found::Invalid(Error::Revoked), _) => {
                self.known.put(url, Kept { found, asked: now, refresh, expires: now + KEEP_FOR });
            }
            _ => {
                self.known.pop(&url);
                self.failures.put(url, (found, refresh));
            }
        }
        if self.known.len() > MAX_KEPT {
            self.known.pop_lru();
        }
        if self.failures.len() > MAX_KEPT {
            self.failures.pop_lru();
        }
    }
}

/// Consults the lists that a valid chain names. Returns why one could not be, and how long the
/// answer holds. A CA's outage must not make every caller look forged, so only revocation fails.
pub(crate) async fn check_revocation(
    fetcher: &Fetcher,
    credential: &Credential,
) -> Result<(Option<String>, Duration), Error> {
    let urls = credential.revocation_urls();
    let fetches = urls.iter().map(|url| fetcher.get(url, "application/pkix-crl, */*", LIST_LIMITS));
    let files = join_all(fetches).await;
    let (mut unchecked, mut fresh_for, now) = (None, REFRESH_AFTER, now());
    for (url, file) in urls.iter().zip(files) {
        match file.map(|file| credential.check_revocation(url, &file, now)) {
            Ok(Ok(None)) => {}
            Ok(Ok(Some(due))) => {
                fresh_for = fresh_for.min(Duration::from_secs(due.saturating_sub(now)));
            }
            Ok(Err(Error::Revoked)) => return Err(Error::Revoked),
            Ok(Err(error)) => unchecked = Some(error.to_string()),
            Err(error) => unchecked = Some(error.to_string()),
        }
    }
    let fresh_for = if unchecked.is_some() { RETRY_AFTER } else { fresh_for.max(RETRY_AFTER) };
    Ok((unchecked, fresh_for))
}

#[cfg(test)]
mod tests {
    use esrp_passport::{Profile, TestCa};

    use super::*;

    #[test]
    fn outage_keeps_a_certificate_and_its_revocation_for_a_day() {
        let (authority, mut trust) = (TestCa::new("A", now()).unwrap(), Trust::default());
        trust.add_anchors(authority.anchor().as_bytes()).unwrap();
        let chain = authority.issue(&Profile::default()).unwrap().chain;
        let credential = Arc::new(trust.validate(chain.as_bytes(), now()).unwrap());
        let valid = |unchecked: Option<&str>| Found::Valid {
            credential: credential.clone(),
            unchecked: unchecked.map(Into::into),
        };
        let (known, failures) = (LruCache::unbounded(), LruCache::unbounded());
        let (mut tables, start) =
            (Tables { known, failures, fetches: HashMap::new() }, Instant::now());
        let mut valid_after = |found, hours: u32| {
            tables.keep("url".into(), found, RETRY_AFTER, start + REFRESH_AFTER * hours);
            tables.known.get("url").map(|kept| matches!(kept.found, Found::Valid { .. }))
        };
        assert_eq!(valid_after(valid(None), 0), Some(true));
        assert_eq!(valid_after(Found::Unavailable("down".into()), 1), Some(true));
        let page = || Found::Invalid(trust.validate(b"<p>Back soon", now()).unwrap_err());
        assert_eq!(valid_after(page(), 1), Some(true));
        assert_eq!(valid_after(Found::Invalid(Error::Revoked), 2), Some(false));
        assert_eq!(valid_after(page(), 2), Some(false));
        assert_eq!(valid_after(valid(Some("down")), 3), Some(false));
        assert_eq!(valid_after(valid(None), 4), Some(true));
        assert_eq!(valid_after(Found::Unavailable("down".into()), 29), None);
    }

    #[test]
    fn a_doubted_certificate_is_asked_for_early_but_at_a_bounded_rate() {
        let (known, failures) = (LruCache::unbounded(), LruCache::unbounded());
        let (mut tables, start) =
            (Tables { known, failures, fetches: HashMap::new() }, Instant::now());
        let at = |seconds| start + Duration::from_secs(seconds);
        tables.keep("url".into(), Found::Invalid(Error::Revoked), REFRESH_AFTER, at(0));
        assert_eq!([29, 30].map(|second| tables.may_ask_again("url", at(second))), [false, true]);
        tables.keep("url".into(), Found::Unavailable("down".into()), RETRY_AFTER, at(40));
        assert_eq!([69, 70].map(|second| tables.may_ask_again("url", at(second))), [false, true]);
        assert!(!tables.may_ask_again("other", at(70)));
    }
}
