//! Gives a part of a test its own process, and so its own environment.

use std::ffi::OsStr;
use std::fmt::Debug;
use std::{env, fs};

use crate::{alone, common};

const CASE: &str = "TEST_CASE";

/// Runs `test` with these variables. Unless `file` is empty, `ONEUP_CONFIG` names a `saved.toml`
/// that holds it. A test may call this many times, each with other arguments.
pub fn with(file: &str, variables: &[(&str, impl AsRef<OsStr> + Debug)], test: impl FnOnce()) {
    let case = format!("{file:?} {variables:?}");
    if alone::is_alone() {
        if env::var(CASE).unwrap() == case {
            common::logs::capture();
            test();
        }
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let prepare = |mut command: std::process::Command| {
        let inherited = env::vars_os().map(|(name, _)| name);
        for name in inherited.filter(|name| name.to_string_lossy().starts_with("ONEUP_")) {
            command.env_remove(name);
        }
        if !file.is_empty() {
            let path = folder.path().join("saved.toml");
            fs::write(&path, file).unwrap();
            command.env("ONEUP_CONFIG", path);
        }
        let variables = variables.iter().map(|(name, value)| (name, value));
        command.envs(variables).env(CASE, &case);
        command
    };
    alone::run_with(prepare, test);
}
