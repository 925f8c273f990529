//! Names for transactions, branches and dialogs, which no peer can guess or make collide.

use std::fmt;
use std::hash::{BuildHasherDefault, Hash, Hasher};

use siphasher::sip128::{Hasher128, SipHasher24};

use crate::cut::Cut;
use crate::message::Message;

const MAGIC_COOKIE: &str = "z9hG4bK";

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key(u64, u64);

impl Key {
    pub(super) const MIN: Self = Self(0, 0);
    pub(super) const MAX: Self = Self(u64::MAX, u64::MAX);

    /// A `To` tag for responses that the proxy writes. It gives away too little to make a branch.
    pub(super) fn tag(self) -> String {
        format!("{:012x}", self.0 >> 16)
    }
}

impl Hash for Key {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.1);
    }
}

/// A key is a keyed hash already, so a table takes it as it is.
pub(super) type ByKey = BuildHasherDefault<Unchanged>;

#[derive(Default)]
pub(super) struct Unchanged(u64);

impl Hasher for Unchanged {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|byte| self.0 = self.0.rotate_left(8) ^ u64::from(*byte));
    }

    fn write_u64(&mut self, value: u64) {
        self.0 = value;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

#[derive(Clone)]
pub(super) struct Keys {
    secret: [u8; 16],
}

impl Keys {
    pub(super) fn new(secret: [u8; 16]) -> Self {
        Self { secret }
    }

    fn of(&self, value: impl Hash) -> Key {
        let mut hasher = SipHasher24::new_with_key(&self.secret);
        value.hash(&mut hasher);
        let (high, low) = hasher.finish128().as_u64();
        Key(high, low)
    }

    /// The transaction that `request` would belong to if its method were `method` (§17.2.3).
    ///
    /// One formula serves RFC 3261 senders, RFC 2543 senders that write no branch, and test tools
    /// that write the same branch on every call.
    pub(super) fn transaction(&self, request: &Message, method: &str) -> Key {
        let via = request.via().map(|via| (via.host(), via.port(), request.branch()));
        let number = request.cseq().map(|(number, _)| number);
        // The ACK of an INVITE has a To tag that the INVITE may lack.
        let to = if method == "INVITE" { None } else { request.tag("To") };
        self.of((0u8, method, via, request.call_id(), number, request.tag("From"), to))
    }

    pub(super) fn originated(&self, serial: u64) -> Key {
        self.of((1u8, serial))
    }

    pub(super) fn dialog(&self, call_id: &str, caller_tag: &str, callee_tag: &str) -> Key {
        self.of((2u8, call_id, caller_tag, callee_tag))
    }

    /// What decides where a request goes, so that it is the same in a loop and differs in a
    /// spiral (RFC 5393 §4.2.1). Outside a dialog, a preloaded route decides nothing.
    pub(super) fn loop_mark(&self, request: &Message) -> u32 {
        let route = request.tag("To").and_then(|_| request.values("Route").next());
        let number = request.cseq().map(|(number, _)| number);
        let key = self.of((3u8, request.request_uri(), route, request.call_id(), number));
        key.1 as u32
    }
}

/// The `branch` parameter of our `Via`. It leads a response straight to its transaction.
#[derive(Debug, Clone, Copy)]
pub(super) struct BranchId {
    pub(super) context: Key,
    pub(super) loop_mark: u32,
    pub(super) position: usize,
}

impl BranchId {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let (high, rest) = text.strip_prefix(MAGIC_COOKIE)?.split_at_checked(16)?;
        let (low, rest) = rest.split_at_checked(16)?;
        let (mark, position) = rest.cut(b'.')?;
        let hex = |digits| u64::from_str_radix(digits, 16).ok();
        Some(Self {
            context: Key(hex(high)?, hex(low)?),
            loop_mark: hex(mark)?.try_into().ok()?,
            position: position.parse().ok()?,
        })
    }
}

impl fmt::Display for BranchId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { context: Key(high, low), loop_mark, position } = self;
        // Padding through `write!` costs more than all the rest of a `Via`.
        let mut digits = [0; 40];
        let words = [high >> 32, *high, low >> 32, *low, u64::from(*loop_mark)];
        for (eight, word) in digits.as_chunks_mut::<8>().0.iter_mut().zip(words) {
            *eight = [28, 24, 20, 16, 12, 8, 4, 0].map(|shift| (word >> shift & 15) as u8);
        }
        let digits = digits.map(|half| half + if half < 10 { b'0' } else { b'a' - 10 });
        write!(f, "{MAGIC_COOKIE}{}.{position}", str::from_utf8(&digits).unwrap_or_default())
    }
}
