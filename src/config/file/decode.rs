//! Turns a file's bytes, as any editor saves them, into text with LF line endings.

/// Why the bytes are not text, and the line at which that shows.
pub(super) struct NotText {
    pub(super) line: usize,
    pub(super) message: String,
}

/// The text so far, if the bytes turn out not to be in the encoding.
type Decoded = Result<String, String>;

pub(super) fn text(bytes: &[u8]) -> Result<String, NotText> {
    // Without a mark, the zero bytes of the first character tell: a config starts with ASCII.
    let (encoding, decoded) = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [1..=255, 0, 0, 0, ..] => {
            ("UTF-32", utf32(bytes, u32::from_le_bytes))
        }
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=255, ..] => {
            ("UTF-32", utf32(bytes, u32::from_be_bytes))
        }
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => ("UTF-16", utf16(bytes, u16::from_le_bytes)),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => ("UTF-16", utf16(bytes, u16::from_be_bytes)),
        _ => ("UTF-8", utf8(bytes)),
    };
    decoded.map(tidy).map_err(|before| NotText {
        line: 1 + tidy(before).matches('\n').count(),
        message: format!("this line is not valid {encoding}: save the file as UTF-8"),
    })
}

/// Drops the byte-order mark, and the end-of-file mark of DOS, and makes every line ending LF.
fn tidy(text: String) -> String {
    let text = text.trim_start_matches('\u{feff}');
    let text = text.trim_end_matches('\u{1a}');
    text.replace("\r\n", "\n").replace('\r', "\n")
}

fn utf8(bytes: &[u8]) -> Decoded {
    match bytes.utf8_chunks().next() {
        None => Ok(String::new()),
        Some(chunk) if chunk.invalid().is_empty() => Ok(chunk.valid().to_owned()),
        Some(chunk) => Err(chunk.valid().to_owned()),
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Decoded {
    let (units, rest) = bytes.as_chunks();
    let chars = char::decode_utf16(units.iter().copied().map(unit));
    collect(chars.map(Result::ok), rest)
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Decoded {
    let (units, rest) = bytes.as_chunks();
    collect(units.iter().copied().map(unit).map(char::from_u32), rest)
}

fn collect(chars: impl Iterator<Item = Option<char>>, left_over: &[u8]) -> Decoded {
    let mut text = String::new();
    for c in chars {
        match c {
            Some(c) => text.push(c),
            None => return Err(text),
        }
    }
    if left_over.is_empty() {
        Ok(text)
    } else {
        Err(text)
    }
}
