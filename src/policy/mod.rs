//! Snapshots, rules and the time go in; decisions come out. No I/O, no clock, no Kubernetes.

mod format;

pub use format::Format;
