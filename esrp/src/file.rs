//! Reads a file that the operator names.

use std::borrow::Cow;
use std::io::Read;
use std::path::Path;

const NOT_TEXT: &str = "not UTF-8 text; save it as UTF-8";

/// The file's bytes, unless there are more than `limit`. The error does not name the file.
pub(crate) fn read(path: &Path, limit: u64) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(limit + 1).read_to_end(&mut bytes))
        .map_err(|error| error.to_string())?;
    if bytes.len() as u64 > limit {
        return Err(format!("larger than {limit} bytes"));
    }
    Ok(bytes)
}

/// UTF-8, or UTF-16 with a byte-order mark, as Windows editors save it. Other bytes become U+FFFD.
pub(crate) fn text(bytes: &[u8]) -> Result<Cow<'_, str>, &'static str> {
    let text = encoding_rs::UTF_8.decode(bytes).0;
    if text.contains('\0') { Err(NOT_TEXT) } else { Ok(text) }
}

/// The one line of a file that holds a secret. Its spaces stay, since a password may have them.
pub(crate) fn secret(bytes: &[u8]) -> Result<String, &'static str> {
    let text = text(bytes)?;
    if text.contains('\u{fffd}') {
        return Err(NOT_TEXT);
    }
    let mut lines = text.split(['\r', '\n']).filter(|line| !line.trim().is_empty());
    match (lines.next(), lines.next()) {
        (line, None) => Ok(line.unwrap_or_default().to_owned()),
        _ => Err("has more than one line; leave only the secret in it"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::route_key;
    use crate::token::Token;

    fn utf16(text: &str, bytes_of: fn(u16) -> [u8; 2]) -> Vec<u8> {
        text.encode_utf16().flat_map(bytes_of).collect()
    }

    #[test]
    fn a_secret_is_the_same_however_it_was_saved() {
        let (folder, key) = (tempfile::tempdir().unwrap(), "5a".repeat(32));
        let (path, marked) = (folder.path().join("secret"), format!("\u{feff}{key}\r\n"));
        for saved in [
            key.clone().into_bytes(),
            format!("\n{key}\r\n \t\r\n\n").into_bytes(),
            marked.clone().into_bytes(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
        ] {
            std::fs::write(&path, &saved).unwrap();
            assert_eq!(secret(&saved), Ok(key.clone()));
            assert_eq!(route_key::given(&path), Ok([0x5a; 32]));
            let header = Token::read(&path).unwrap().to_header().unwrap();
            assert_eq!(header.to_str().unwrap(), format!("Bearer {key}"));
        }
        assert_eq!(secret(" pä ss \n".as_bytes()).unwrap(), " pä ss ");
    }

    #[test]
    fn a_secret_that_cannot_be_read_names_the_cause() {
        let (folder, key) = (tempfile::tempdir().unwrap(), "5a".repeat(32));
        let path = folder.path().join("secret");
        for (saved, cause) in [
            (utf16(&key, u16::to_le_bytes), "not UTF-8"),
            (b"p\xe4ss".to_vec(), "not UTF-8"),
            (format!("# the key\n{key}\n").into_bytes(), "more than one line"),
        ] {
            std::fs::write(&path, &saved).unwrap();
            assert!(secret(&saved).unwrap_err().contains(cause));
            assert!(route_key::given(&path).unwrap_err().contains(cause));
            assert!(Token::read(&path).err().unwrap().contains(cause));
        }
    }
}
