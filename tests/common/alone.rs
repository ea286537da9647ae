//! Runs a test in a process of its own, where no other test opens files or starts threads.

#![allow(dead_code, reason = "each test program uses a part of this")]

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
    run_with(|command| command, test);
}

/// As `run`, with a command that `prepare` has adjusted or wrapped.
pub fn run_with(prepare: impl FnOnce(Command) -> Command, test: impl FnOnce()) {
    if is_alone() {
        return test();
    }
    let output = prepare(command()).env(MARK, "1").output().unwrap();
    let stdout = String::from_utf8_lossy(&output.stdout);
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.success() && stdout.contains("ok. 1 passed"),
        "{stdout}{stderr}"
    );
}
