//! Any text as the snake-case words of a Prometheus name.

use std::fmt::Write;

/// Stands in for a name that has no letter or digit, and follows a reserved suffix.
pub(crate) const FILLER: &str = "value";
const TAG_DIGITS: usize = 12;

/// Appends the words of `text` to the words in `name`.
///
/// Words are joined by one `_`, never two: that leaves `__` free for [`distinguish`]. A
/// character outside ASCII is a word of its own, `u` and its code point.
pub(crate) fn push_words(name: &mut String, text: &str) {
    let bytes = text.as_bytes();
    let mut in_word = false;
    for (at, c) in text.char_indices() {
        if c.is_ascii() && !c.is_ascii_alphanumeric() {
            in_word = false;
            continue;
        }
        let goes_on = in_word && c.is_ascii() && !(c.is_ascii_uppercase() && is_hump(bytes, at));
        if !goes_on && !name.is_empty() {
            name.push('_');
        }
        push_char(name, c);
        in_word = c.is_ascii();
    }
}

/// Appends what `c` adds to a name, apart from the breaks between words.
#[inline]
pub(crate) fn push_char(name: &mut String, c: char) {
    if c.is_ascii_alphanumeric() {
        name.push(c.to_ascii_lowercase());
    } else if !c.is_ascii() {
        write!(name, "u{:04x}", u32::from(c)).expect("writing to a String cannot fail");
    }
}

/// Whether the capital at `at` starts a word: in `getUser` and `HTTPServer`, but not `IPv4`.
fn is_hump(bytes: &[u8], at: usize) -> bool {
    let lower = |at: usize| bytes.get(at).is_some_and(u8::is_ascii_lowercase);
    lower(at - 1) || (lower(at + 1) && lower(at + 2))
}

/// `path` less the `--` and twelve hex digits that end it if it stands for a name that was not a
/// valid path. That tag keeps paths apart; names are kept apart only where they clash.
pub(crate) fn untagged(path: &str) -> &str {
    match split_tag(path) {
        Some((stem, TAG_DIGITS)) => stem,
        _ => path,
    }
}

/// Whether `start` may be the start of a path that breaks off inside its tag.
pub(crate) fn may_end_in_tag(start: &str) -> bool {
    split_tag(start).is_some_and(|(_, digits)| digits <= TAG_DIGITS)
}

/// What stands before a final `--` and hex digits, and how many digits there are.
fn split_tag(text: &str) -> Option<(&str, usize)> {
    let digits = text
        .bytes()
        .rev()
        .take_while(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
        .count();
    Some((text[..text.len() - digits].strip_suffix("--")?, digits))
}

/// Splits off the last word; the first part is empty if there is only one.
pub(crate) fn split_last(name: &str) -> (&str, &str) {
    name.rsplit_once('_').unwrap_or(("", name))
}

/// Makes words a valid name, which is not empty and does not start with a digit.
pub(crate) fn make_valid(name: &mut String) {
    match name.bytes().next() {
        None => name.push_str(FILLER),
        Some(b'0'..=b'9') => name.insert(0, '_'),
        Some(_) => {}
    }
}

/// The name for one of several things that all want `name`: it gains `__` and a hash of
/// `source`, and also a number in the rare case that `taken` holds that already.
///
/// The hash is 32-bit FNV-1a. It is part of exported names, so it must never change.
pub(crate) fn distinguish(name: &str, source: &str, taken: impl Fn(&str) -> bool) -> String {
    let hash = source.bytes().fold(0x811c_9dc5_u32, |hash, byte| {
        (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193)
    });
    let mut distinct = format!("{name}__{hash:08x}");
    for number in 2u64.. {
        if !taken(&distinct) {
            break;
        }
        distinct = format!("{name}__{hash:08x}_{number}");
    }
    distinct
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_becomes_snake_case_words() {
        for (text, expected) in [
            ("local.tcp-server.requests", "local_tcp_server_requests"),
            ("upstreamRequests.byLabel", "upstream_requests_by_label"),
            (
                "HTTPServer.IPv4.5XX.p99Latency",
                "http_server_ipv4_5xx_p99_latency",
            ),
            ("__name__", "name"),
            ("café.温x", "caf_u00e9_u6e29_x"),
            ("-._", ""),
        ] {
            let mut name = String::new();
            push_words(&mut name, text);
            assert_eq!(name, expected);
        }
    }

    #[test]
    fn the_suffix_is_fnv_1a_and_is_numbered_if_taken() {
        assert_eq!(distinguish("x", "foobar", |_| false), "x__bf9cf968");
        assert_eq!(
            distinguish("x", "foobar", |name| name == "x__bf9cf968"),
            "x__bf9cf968_2"
        );
    }
}
