//! Keeps glibc's allocator from tripling a prune's memory.
//!
//! It gives each thread an arena, and an arena keeps the large buffers that it has once served. The limit on arenas can
//! be set only by unsafe code or in the environment, so the program starts itself again with it.

use std::os::unix::process::CommandExt;
use std::process::Command;

const LIMIT: &str = "MALLOC_ARENA_MAX";

/// Returns if there is nothing to do, or if that failed. Call it before anything else.
pub fn limit_arenas() {
    let (mut arguments, program) = (std::env::args_os(), std::env::current_exe());
    let (Some(name), Ok(program)) = (arguments.next(), program) else { return };
    // Started through the dynamic loader, the program's file is the loader's.
    let is_own = program.file_name().is_some_and(|file| file.to_string_lossy().contains("coppice"));
    if cfg!(all(target_os = "linux", target_env = "gnu")) && is_own && std::env::var_os(LIMIT).is_none() {
        let arenas = std::thread::available_parallelism().map_or(1, |cores| cores.get().div_ceil(4));
        let _ = Command::new(program).arg0(name).args(arguments).env(LIMIT, arenas.to_string()).exec();
    }
}
