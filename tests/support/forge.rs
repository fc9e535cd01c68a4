//! Writes repositories with any history, faster than a backup tool could.
