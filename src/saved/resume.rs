//! The engine's own state, which only the engine that wrote it can use.

use crate::engine::{Optimizer, STATE_VERSION};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

#[derive(Serialize, Deserialize)]
struct Resume<'a> {
    version: u64,
    crc32: u32,
    state: &'a str,
}

/// Bytes as text, with their checksum.
pub fn sealed(bytes: &[u8]) -> (String, u32) {
    (STANDARD.encode(bytes), crc32fast::hash(bytes))
}

/// `None` if the text is damaged.
pub fn unsealed(text: &str, crc32: u32) -> Option<Vec<u8>> {
    STANDARD.decode(text).ok().filter(|bytes| crc32fast::hash(bytes) == crc32)
}

pub fn write(optimizer: &Optimizer) -> Option<Box<RawValue>> {
    let (state, crc32) = sealed(&optimizer.to_bytes()?);
    RawValue::from_string(serde_json::to_string(&Resume { version: STATE_VERSION, crc32, state: &state }).ok()?).ok()
}

pub struct Damaged;

/// The optimizer as it was, or `None` if there is no state that this engine can use.
pub fn read(resume: Option<&RawValue>) -> Result<Option<Optimizer>, Damaged> {
    // Another version may have any form at all.
    match resume.and_then(|resume| serde_json::from_str::<Resume>(resume.get()).ok()) {
        Some(Resume { version: STATE_VERSION, crc32, state }) => {
            Ok(Optimizer::from_bytes(&unsealed(state, crc32).ok_or(Damaged)?))
        }
        _ => Ok(None),
    }
}
