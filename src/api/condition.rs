use chrono::{DateTime, Utc};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// One aspect of a resource's state.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Condition {
    /// Ready is always present. Reconciling, Stalled, Held, Blocked and CheckFailed are present only while true.
    pub r#type: String,
    /// True, False or Unknown.
    pub status: String,
    /// The cause in one word.
    pub reason: String,
    /// The cause and the fix.
    pub message: String,
    /// When the status last changed.
    pub last_transition_time: DateTime<Utc>,
    /// The generation of the spec that this describes.
    pub observed_generation: i64,
}
