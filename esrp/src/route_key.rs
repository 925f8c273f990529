//! The secret that signs `Record-Route` tokens. Dialogs outlive a restart because it does.

use std::io::{self, Write};
use std::path::Path;

use aws_lc_rs::hmac;

const FILE: &str = "route.key";

pub(crate) fn random() -> io::Result<[u8; 32]> {
    let mut key = [0; 32];
    aws_lc_rs::rand::fill(&mut key).map_err(|_| io::Error::other("no random numbers"))?;
    Ok(key)
}

/// Tells keys apart, and gives nothing of them away.
pub(crate) fn fingerprint(key: &[u8; 32]) -> String {
    hex::encode(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), b"esrp key fingerprint 1"))
}

/// The key in `route_key_file`. It is never made here, as each node would make another.
pub(crate) fn given(path: &Path) -> Result<[u8; 32], String> {
    let cure = "copy the other nodes' file, or make the first with: openssl rand -hex 32";
    read_file(path, cure)?.ok_or_else(|| format!("{}: no such file; {cure}", path.display()))
}

/// The stored key, if there is one.
pub(crate) fn read(data_dir: &Path) -> Result<Option<[u8; 32]>, String> {
    read_file(&data_dir.join(FILE), "delete it to get a new key")
}

fn read_file(path: &Path, cure: &str) -> Result<Option<[u8; 32]>, String> {
    let bytes = match std::fs::read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        read => read.map_err(|error| format!("{}: {error}", path.display()))?,
    };
    let line = crate::file::secret(&bytes).map_err(|why| format!("{}: {why}", path.display()))?;
    let mut key = [0; 32];
    hex::decode_to_slice(line.trim(), &mut key)
        .map(|()| Some(key))
        .map_err(|_| format!("{}: not 64 hex digits; {cure}", path.display()))
}

/// The stored key, made on first use. The file appears whole or not at all, and only its owner
/// can read it.
pub(crate) fn read_or_create(data_dir: &Path) -> Result<[u8; 32], String> {
    if let Some(key) = read(data_dir)? {
        return Ok(key);
    }
    let create = || {
        std::fs::create_dir_all(data_dir)?;
        let mut file = tempfile::NamedTempFile::new_in(data_dir)?;
        writeln!(file, "{}", hex::encode(random()?))?;
        file.as_file().sync_all()?;
        file.persist_noclobber(data_dir.join(FILE)).map(drop).map_err(|error| error.error)
    };
    // If another process has just made the file, its key is the one to use.
    let created = create();
    read(data_dir)?.ok_or_else(|| {
        let cause = created.err().unwrap_or_else(|| io::ErrorKind::NotFound.into());
        format!("{}: {cause}", data_dir.join(FILE).display())
    })
}
