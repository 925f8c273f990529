//! Who made an emergency call lately, and who may call them back (RFC 7090, RFC 6881 §10).
//!
//! - A [`Record`] is one emergency call: the caller's names, the way to its device, its [`Media`].
//! - [`Callers`] is the bounded table of records. It says whom a dialled URI means: a [`Callee`].
//! - A [`Psap`] is one entry in the list of those who may call back.
//!
//! Nothing here reads a clock or does I/O. Whether a name is proven is for the application to say.
//!
//! ```
//! use std::time::{Duration, SystemTime};
//! use esrp_callback::{Callers, Psap, Record};
//!
//! let (now, window) = (SystemTime::UNIX_EPOCH, Duration::from_secs(1800));
//! let mut record = Record::new("1".into(), now, window);
//! record.proven.push("sip:+12025550123@example.com".into());
//! let mut callers = Callers::default();
//! callers.insert(record, now);
//!
//! assert!("sip:*@psap.example.net".parse::<Psap>()?.matches("sip:desk-4@psap.example.net"));
//! assert!(callers.find("tel:202-555-0123", now).is_some());
//! assert!(callers.find("tel:202-555-0123", now + window).is_none());
//! # Ok::<(), esrp_callback::PsapError>(())
//! ```

mod callers;
mod choice;
mod media;
mod name;
mod psap;
mod record;
mod shares;

pub use callers::Callers;
pub use choice::{Basis, Callee};
pub use media::Media;
pub use psap::{Psap, PsapError};
pub use record::Record;
