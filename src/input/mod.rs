//! Reading what people write: specs, text files and cron lines. Nothing here does I/O.

mod schedule;
mod strict;
mod text;

pub use schedule::{Schedule, parse_zone};
pub use strict::{closest, parse};
pub use text::{decode_text, printable};
