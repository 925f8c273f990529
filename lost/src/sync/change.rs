//! What a message changed, or why it changed nothing.

use std::{fmt, sync::Arc};

use crate::Mapping;

/// One effect of a message from a peer.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Change {
    /// A mapping that we did not have.
    Added(Arc<Mapping>),
    /// A newer version of a mapping.
    Updated {
        /// The version replaced.
        old: Arc<Mapping>,
        /// The version now in use.
        new: Arc<Mapping>,
    },
    /// A mapping that its source has withdrawn.
    Deleted(Arc<Mapping>),
    /// A new or redrawn mapping overlaps one that sends the same calls elsewhere.
    #[non_exhaustive]
    TakenOver {
        /// The mapping that had the area.
        old: Arc<Mapping>,
        /// The mapping that now claims some of it.
        new: Arc<Mapping>,
    },
    /// The limit on work was reached before this many mappings had been compared with the others.
    Unchecked(usize),
}

impl Change {
    /// Whether calls from an area that was served may now reach somebody else (RFC 6739 §8).
    pub fn changes_contact(&self) -> bool {
        match self {
            Self::Added(_) | Self::Deleted(_) => false,
            Self::Updated { old, new } => !same_contact(old, new),
            Self::TakenOver { .. } | Self::Unchecked(_) => true,
        }
    }
}

pub(super) fn same_contact(a: &Mapping, b: &Mapping) -> bool {
    a.uris == b.uris && (!a.uris.is_empty() || a.source.eq_ignore_ascii_case(&b.source))
}

fn contact(mapping: &Mapping) -> String {
    match mapping.uris.is_empty() {
        true => format!("the LoST server {}", mapping.source),
        false => mapping.uris.join(", "),
    }
}

fn title(mapping: &Mapping) -> String {
    let Mapping { service, source, source_id, display_name, .. } = mapping;
    let name = display_name.as_ref().map(|name| format!("{name:?} ")).unwrap_or_default();
    format!("{name}({service}, {source_id} of {source})")
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Added(new) => write!(f, "{} added, going to {}", title(new), contact(new)),
            Self::Updated { old, new } if same_contact(old, new) => {
                write!(f, "{} updated", title(new))
            }
            Self::Updated { old, new } => {
                write!(
                    f,
                    "{} went to {} and now goes to {}",
                    title(new),
                    contact(old),
                    contact(new)
                )
            }
            Self::Deleted(old) => write!(f, "{} deleted; it went to {}", title(old), contact(old)),
            Self::TakenOver { old, new } => write!(
                f,
                "{} goes to {}, and {} now claims some of its area for {}",
                title(old),
                contact(old),
                title(new),
                contact(new),
            ),
            Self::Unchecked(count) => write!(
                f,
                "{count} mappings were too intricate to compare, and may overlap others' areas"
            ),
        }
    }
}

/// Why a message, or a snapshot, was not applied. Nothing of it was.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SyncError {
    /// It cannot be read, or it passes a limit.
    #[error("{0}")]
    Unusable(String),
    /// It has a mapping from a source for which the peer may not speak.
    #[error("the peer may not change mappings whose source is {0}")]
    ForeignSource(String),
    /// It deletes this many mappings that we do not have.
    #[error("there is no mapping for {0} of the deletions")]
    NotDeleted(usize),
    /// The peer answered with this LoST error.
    #[error("the peer answered {0}")]
    Refused(String),
}

pub(super) fn unusable(cause: impl fmt::Display) -> SyncError {
    SyncError::Unusable(cause.to_string())
}
