//! Reads the value of a `Host` header.

use std::net::Ipv6Addr;

/// The host that `text` names, without port, brackets or a final dot; `None` if it is malformed.
pub(super) fn name(text: &str) -> Option<&str> {
    if text.parse::<Ipv6Addr>().is_ok() {
        return Some(text);
    }
    let (name, port) = match text.strip_prefix('[') {
        Some(rest) => {
            let (address, port) = rest.split_once(']')?;
            address.parse::<Ipv6Addr>().ok()?;
            (address, port)
        }
        None => {
            let (name, port) = text.split_at(text.find(':').unwrap_or(text.len()));
            let name = name.strip_suffix('.').unwrap_or(name);
            let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
            let label = |label: &str| !label.is_empty() && label.bytes().all(allowed);
            (name.split('.').all(label).then_some(name)?, port)
        }
    };
    let digits = if port.is_empty() {
        port
    } else {
        port.strip_prefix(':')?
    };
    digits
        .bytes()
        .all(|byte| byte.is_ascii_digit())
        .then_some(name)
}

#[cfg(test)]
mod tests {
    use super::name;

    #[test]
    fn a_host_loses_its_port_brackets_and_final_dot() {
        for (text, expected) in [
            ("localhost", "localhost"),
            ("localhost.:3339", "localhost"),
            ("127.0.0.1:", "127.0.0.1"),
            ("[::1]:80", "::1"),
            ("::1", "::1"),
        ] {
            assert_eq!(name(text), Some(expected), "{text}");
        }
    }

    #[test]
    fn a_malformed_host_has_no_name() {
        for text in [
            "", ".", "a..b", "a b", "a:b", "a:1:2", "[a]", "[::1]x", "http://a", "u@a",
        ] {
            assert_eq!(name(text), None, "{text}");
        }
    }
}
