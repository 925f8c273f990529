//! Compares URIs as names of people, and as addresses of devices.

use percent_encoding::percent_decode_str;

/// A SIP user with fewer digits is an extension, which means something only at its host.
const MIN_DIGITS: usize = 7;
const TWO_DIGIT_COUNTRIES: &str = "20 27 30 31 32 33 34 36 39 40 41 43 44 45 46 47 48 49 51 52 \
    53 54 55 56 57 58 60 61 62 63 64 65 66 81 82 84 86 90 91 92 93 94 95 98";

/// A `sip:`, `sips:` or `tel:` URI.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Name {
    pub(crate) user: String,
    /// `None` in a `tel:` URI.
    pub(crate) host: Option<String>,
    port: Option<u16>,
    /// The `gr` parameter, which tells one user's devices apart (RFC 5627).
    gruu: Option<String>,
    pub(crate) number: Option<Number>,
}

/// Digits without any international or trunk prefix.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Number {
    digits: String,
    pub(crate) international: bool,
}

impl Name {
    pub(crate) fn parse(uri: &str) -> Option<Self> {
        let decode = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let (scheme, rest) = uri.split_once(':')?;
        let (user, place) = match scheme.to_ascii_lowercase().as_str() {
            "tel" => (rest, None),
            "sip" | "sips" => rest.split_once('@').map_or(("", Some(rest)), |(u, p)| (u, Some(p))),
            _ => return None,
        };
        let user = decode(user.split([';', ':']).next()?);
        let number = Number::parse(&user);
        let Some(place) = place else {
            return number.is_some().then_some(Self {
                user,
                host: None,
                port: None,
                gruu: None,
                number,
            });
        };
        let mut params = place.split('?').next()?.split(';');
        let place = params.next()?.to_ascii_lowercase();
        let (host, port) = match place.rsplit_once(':').filter(|_| !place.ends_with(']')) {
            Some((host, port)) => (host, Some(port.parse().ok()?)),
            None => (place.as_str(), None),
        };
        let host = host.trim_matches(['[', ']']).trim_end_matches('.');
        let gruu = params.find_map(|param| {
            let (name, value) = param.split_once('=').unwrap_or((param, ""));
            name.eq_ignore_ascii_case("gr").then(|| decode(value).to_ascii_lowercase())
        });
        (!host.is_empty()).then(|| Self { user, host: Some(host.into()), port, gruu, number })
    }

    /// Whether both name one person: the same number at any host, or the same user at one host.
    pub(crate) fn is(&self, other: &Self) -> bool {
        match (&self.number, &other.number) {
            (Some(a), Some(b)) => {
                a.digits == b.digits || a.is_full_form_of(b) || b.is_full_form_of(a)
            }
            _ => self.user == other.user && self.host == other.host,
        }
    }

    /// Names for which [`Self::is`] holds have one of these in common.
    pub(crate) fn keys(&self) -> Vec<String> {
        match (&self.number, &self.host) {
            (Some(number), _) => [number.digits.as_str()]
                .into_iter()
                .chain(number.national())
                .map(Into::into)
                .collect(),
            (None, host) => vec![format!("{}@{}", self.user, host.as_deref().unwrap_or_default())],
        }
    }

    /// Equal for URIs that lead to one device. Proxies add and drop the other parameters.
    pub(crate) fn address(&self) -> Option<String> {
        let (host, port) = (self.host.as_ref()?, self.port.unwrap_or(5060));
        Some(format!("{}@{host}:{port};{}", self.user, self.gruu.as_deref().unwrap_or_default()))
    }
}

impl Number {
    fn parse(user: &str) -> Option<Self> {
        let dialled = user.replace(['-', '.', '(', ')', ' '], "");
        let abroad = ["+", "011", "00"].iter().find_map(|prefix| dialled.strip_prefix(prefix));
        // 011 also starts national numbers (Leeds, Sapporo), but those are shorter.
        let abroad = abroad.filter(|rest| !dialled.starts_with("011") || rest.len() > 8);
        let digits = abroad.or(dialled.strip_prefix('0')).unwrap_or(&dialled);
        (digits.len() >= MIN_DIGITS && digits.bytes().all(|byte| byte.is_ascii_digit()))
            .then(|| Self { digits: digits.into(), international: abroad.is_some() })
    }

    /// Without the country code. North American trunks send theirs with no plus.
    fn national(&self) -> Option<&str> {
        let code = match self.digits.get(..2)? {
            two if two.starts_with('1') && self.digits.len() == 11 => 1,
            _ if !self.international => return None,
            two if two.starts_with(['1', '7']) => 1,
            two if TWO_DIGIT_COUNTRIES.contains(two) => 2,
            _ => 3,
        };
        // Italy keeps its 0 after the country code.
        self.digits.get(code..).map(|rest| rest.strip_prefix('0').unwrap_or(rest))
    }

    fn is_full_form_of(&self, other: &Self) -> bool {
        !other.international && self.national() == Some(&other.digits)
    }
}
