//! Decisions, from a spec in YAML to the report.
