//! Runs a test in a process of its own, where no other test opens files or starts threads.

use std::process::Command;
use std::{env, thread};

const MARK: &str = "ONEUP_TEST_ALONE";

pub fn is_alone() -> bool {
    env::var_os(MARK).is_some()
}

/// The command that runs the calling test again, alone.
pub fn command() -> Command {
    let mut command = Command::new(env::current_exe().unwrap());
    command.arg(thread::current().name().expect("the test's name"));
    command.args(["--exact", "--include-ignored", "--nocapture"]);
    command.env(MARK, "1");
    command
}

pub fn run(test: impl FnOnce()) {
    if is_alone() {
        return test();
    }
    let output = command().output().unwrap();
    let stdout = String::from_utf8_lossy(&output.stdout);
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(stdout.contains("ok. 1 passed"), "{stdout}{stderr}");
}
