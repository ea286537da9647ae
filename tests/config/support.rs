//! What the tests of the file share.

use std::fs;

use oneup_metrics::{Config, Error, Format, Registry};

/// Every key, none at its default.
pub const EVERY_KEY: &str = include_str!("every-key.toml");
pub const EXAMPLE: &str = include_str!("../../sys-config.example.toml");

pub fn parse(text: &str) -> Config {
    text.parse().unwrap_or_else(|error| panic!("{error}"))
}

/// Loads these bytes from a file named `saved.toml`.
pub fn load(bytes: impl AsRef<[u8]>) -> Result<Config, Error> {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("saved.toml");
    fs::write(&file, bytes).unwrap();
    Config::load(file)
}

/// Asserts that the error, in its fields and in its message, names `saved.toml`, the line and the
/// key, and that it says `words`.
#[track_caller]
pub fn assert_names(error: &Error, at_line: usize, at_key: &str, words: &str) {
    let Error::Config {
        file, line, key, ..
    } = error
    else {
        panic!("{error:?}");
    };
    assert!(file.as_ref().unwrap().ends_with("saved.toml"), "{error}");
    assert_eq!(
        (*line, key.as_deref()),
        (Some(at_line), Some(at_key)),
        "{error}"
    );
    let message = error.to_string();
    for part in ["saved.toml", &format!("line {at_line}"), at_key, words] {
        assert!(message.contains(part), "no {part:?} in: {message}");
    }
}

pub fn text(registry: &Registry) -> String {
    let mut page = Vec::new();
    registry.render(Format::Text, "", &mut page).unwrap();
    String::from_utf8(page).unwrap()
}
