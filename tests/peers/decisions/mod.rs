//! Decisions, compared with each tool's own.
