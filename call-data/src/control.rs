//! The block by which a PSAP and a vehicle talk (RFC 8147 §9.1, RFC 8148 §9).

use esrp_pidf_lo::xml::Element;
use serde::Serialize;

use crate::fields::{attribute, boolean, named, text};

/// A metadata and control block.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Control {
    /// What was received.
    pub acks: Vec<Ack>,
    /// What the vehicle can be asked to do.
    pub capabilities: Vec<Action>,
    /// What it is asked to do.
    pub requests: Vec<Action>,
}

/// The receipt for a body part.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Ack {
    /// The part's `Content-ID`.
    pub reference: Option<String>,
    /// Whether it could be read.
    pub received: Option<bool>,
    /// What became of each request in it.
    pub results: Vec<ActionResult>,
}

/// What became of a request.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ActionResult {
    /// Which action.
    pub action: Option<String>,
    /// Whether it was done.
    pub success: Option<bool>,
    /// Why not, as a token.
    pub reason: Option<String>,
    /// Why not, in words.
    pub details: Option<String>,
}

/// Something that a vehicle does.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Action {
    /// Such as `send-data`, `lamp` or `honk`.
    pub action: Option<String>,
    /// The data to send.
    pub datatype: Option<String>,
    /// The data types, lamps or cameras that there are.
    pub supported_values: Vec<String>,
    /// Which lamp or camera.
    pub element_id: Option<String>,
    /// Such as `flash`.
    pub requested_state: Option<String>,
    /// For how long, as an `xs:duration`.
    pub persistence: Option<String>,
    /// The number of a stored message.
    pub int_id: Option<u32>,
    /// A message for the occupants.
    pub text: Option<String>,
}

impl Control {
    pub(crate) fn read(root: &Element) -> Self {
        let result = |result: &Element| ActionResult {
            action: attribute(result, "action"),
            success: boolean(attribute(result, "success")),
            reason: attribute(result, "reason"),
            details: attribute(result, "details"),
        };
        let ack = |ack: &Element| Ack {
            reference: attribute(ack, "ref"),
            received: boolean(attribute(ack, "received")),
            results: named(ack, "actionResult").map(result).collect(),
        };
        Self {
            acks: named(root, "ack").map(ack).collect(),
            capabilities: named(root, "capabilities").flat_map(actions).collect(),
            requests: actions(root),
        }
    }
}

fn actions(parent: &Element) -> Vec<Action> {
    let action = |request: &Element| {
        // The second name is in no schema, but the example call of RFC 8148 §11 has it.
        let values = attribute(request, "supported-values")
            .or_else(|| attribute(request, "supported-datatypes"))
            .unwrap_or_default();
        let values = values.split(';').map(str::trim).filter(|value| !value.is_empty());
        Action {
            action: attribute(request, "action"),
            datatype: attribute(request, "datatype"),
            supported_values: values.map(Into::into).collect(),
            element_id: attribute(request, "element-id"),
            requested_state: attribute(request, "requested-state"),
            persistence: attribute(request, "persistence"),
            int_id: attribute(request, "int-id").and_then(|id| id.parse().ok()),
            text: text(request, "text"),
        }
    };
    named(parent, "request").map(action).collect()
}
