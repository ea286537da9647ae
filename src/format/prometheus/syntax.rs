//! The pieces of a page, in both dialects.

use super::shape::{Declared, Part, Shape};

/// Which of the two text formats to write. They name every series alike.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::format) enum Dialect {
    Text,
    OpenMetrics,
}

/// The comment lines that open a family.
pub(super) struct Header<'a> {
    /// Without a counter's `_total`.
    pub(super) name: &'a str,
    pub(super) shape: Shape,
    pub(super) help: Option<&'a str>,
    /// It is given only if `name` ends in it.
    pub(super) unit: Option<&'a str>,
}

impl Header<'_> {
    pub(super) fn declared(&self) -> Declared<'_> {
        Declared::new(self.name, self.shape)
    }

    pub(super) fn write(&self, out: &mut Vec<u8>, dialect: Dialect) {
        let open = dialect == Dialect::OpenMetrics;
        let suffix = match self.shape {
            Shape::Counter if !open => self.declared().suffix(Part::Main),
            _ => "",
        };
        let start = |out: &mut Vec<u8>, keyword| push_all(out, [keyword, self.name, suffix, " "]);

        if let Some(help) = self.help {
            start(out, "# HELP ");
            for &byte in help.as_bytes() {
                match byte {
                    b'\\' => out.extend_from_slice(b"\\\\"),
                    b'\n' => out.extend_from_slice(b"\\n"),
                    b'"' if open => out.extend_from_slice(b"\\\""),
                    // The formats have no escape for these, and a CR or NUL would spoil the line.
                    ..b' ' | 0x7f => out.push(b' '),
                    _ => out.push(byte),
                }
            }
            out.push(b'\n');
        }
        start(out, "# TYPE ");
        let type_name = match self.shape {
            Shape::BareCounter | Shape::Untyped if open => "unknown",
            Shape::Fields => "gauge",
            shape => shape.name(),
        };
        push_all(out, [type_name, "\n"]);
        let ends_in =
            |unit: &&str| (self.name.strip_suffix(unit)).is_some_and(|rest| rest.ends_with('_'));
        if let Some(unit) = self.unit.filter(|unit| open && ends_in(unit)) {
            start(out, "# UNIT ");
            push_all(out, [unit, "\n"]);
        }
    }
}

/// Appends `name="value"` to a list of labels without its braces.
pub(super) fn push_label(list: &mut Vec<u8>, name: &str, value: &str) {
    push_all(list, [if list.is_empty() { "" } else { "," }, name, "=\""]);
    for &byte in value.as_bytes() {
        match byte {
            b'\\' | b'"' => list.extend_from_slice(&[b'\\', byte]),
            b'\n' => list.extend_from_slice(b"\\n"),
            _ => list.push(byte),
        }
    }
    list.push(b'"');
}

/// Appends a line up to its value: `name{labels,last} `. `last` must need no escapes.
pub(super) fn start_line(
    out: &mut Vec<u8>,
    name: &[u8],
    suffix: &str,
    labels: &[u8],
    last: Option<(&str, &str)>,
) {
    out.extend_from_slice(name);
    out.extend_from_slice(suffix.as_bytes());
    if !labels.is_empty() || last.is_some() {
        out.push(b'{');
        out.extend_from_slice(labels);
        if let Some((name, value)) = last {
            push_all(
                out,
                [
                    if labels.is_empty() { "" } else { "," },
                    name,
                    "=\"",
                    value,
                    "\"",
                ],
            );
        }
        out.push(b'}');
    }
    out.push(b' ');
}

#[inline]
fn push_all<const N: usize>(out: &mut Vec<u8>, parts: [&str; N]) {
    for part in parts {
        out.extend_from_slice(part.as_bytes());
    }
}
