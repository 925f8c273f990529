//! A secret that an HTTP client shows as `Authorization: Bearer`.

use std::path::Path;

use aws_lc_rs::constant_time::verify_slices_are_equal;
use axum::http::header::AUTHORIZATION;
use axum::http::{HeaderMap, HeaderValue};

const MIN_CHARACTERS: usize = 16;

pub(crate) struct Token(String);

impl Token {
    pub(crate) fn read(file: &Path) -> Result<Self, String> {
        let bytes = std::fs::read(file).map_err(|error| format!("{}: {error}", file.display()))?;
        let line =
            crate::file::secret(&bytes).map_err(|why| format!("{}: {why}", file.display()))?;
        let text = line.trim().to_owned();
        let usable =
            text.len() >= MIN_CHARACTERS && text.bytes().all(|byte| byte.is_ascii_graphic());
        usable.then_some(Self(text)).ok_or_else(|| {
            format!(
                "{}: a token is {MIN_CHARACTERS} or more ASCII characters with no space",
                file.display()
            )
        })
    }

    /// The value of `Authorization` that shows it.
    pub(crate) fn to_header(&self) -> Option<HeaderValue> {
        format!("Bearer {}", self.0).try_into().ok()
    }

    pub(crate) fn is_shown_in(&self, headers: &HeaderMap) -> bool {
        let value = headers.get(AUTHORIZATION).and_then(|value| value.to_str().ok());
        value.and_then(|value| value.split_once(' ')).is_some_and(|(scheme, shown)| {
            scheme.eq_ignore_ascii_case("Bearer")
                && verify_slices_are_equal(shown.trim().as_bytes(), self.0.as_bytes()).is_ok()
        })
    }
}
