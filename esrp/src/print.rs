//! Printing that does not panic when the reader has gone, as `head` does.

/// Prints a line to standard output.
macro_rules! say {
    ($($text:tt)*) => {{
        use std::io::Write as _;
        let _ = writeln!(std::io::stdout(), $($text)*);
    }};
}

/// Prints a line to standard error.
macro_rules! complain {
    ($($text:tt)*) => {{
        use std::io::Write as _;
        let _ = writeln!(std::io::stderr(), $($text)*);
    }};
}

/// Text from a peer, with nothing in it that a terminal or a log reader would act on.
pub(crate) fn plain(text: &str) -> String {
    if is_printable_ascii(text.as_bytes()) {
        return text.into();
    }
    text.replace(char::is_control, " ")
}

pub(crate) fn is_printable_ascii(text: &[u8]) -> bool {
    // No early exit, so that it is vectorised.
    text.iter().fold(true, |plain, byte| plain & matches!(byte, b' '..=b'~'))
}

/// The first `most` characters of it, made [`plain`].
pub(crate) fn brief(text: &str, most: usize) -> String {
    let end = (text.len() > most).then(|| text.char_indices().nth(most)).flatten();
    plain(end.and_then(|(at, _)| text.get(..at)).unwrap_or(text))
}
