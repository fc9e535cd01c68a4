//! Runs Coppice and the pinned tools.
