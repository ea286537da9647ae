//! The pieces of a page, in both dialects.

/// Which of the two text formats to write. They name every series alike.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::format) enum Dialect {
    Text,
    OpenMetrics,
}

/// How a family is exported.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Shape {
    Counter,
    Gauge,
    Histogram,
    Summary,
    /// A custom kind: a gauge with a label for the field.
    Fields,
}

impl Shape {
    /// A word that goes into the hash in a renamed family's name, so it must never change.
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Counter => "counter",
            Self::Gauge => "gauge",
            Self::Histogram => "histogram",
            Self::Summary => "summary",
            Self::Fields => "custom",
        }
    }

    /// What follows the family's name on a line that holds a single value.
    pub(super) fn suffix(self) -> &'static str {
        if self == Self::Counter { "_total" } else { "" }
    }
}

/// The comment lines that open a family.
pub(super) struct Header<'a> {
    /// Without `_total`.
    pub(super) name: &'a str,
    pub(super) shape: Shape,
    pub(super) help: &'a str,
    /// The unit that `name` ends in.
    pub(super) unit: Option<&'a str>,
    /// Whether, in OpenMetrics, this counter goes by its `_total` name with the type `unknown`.
    pub(super) untyped: bool,
}

impl Header<'_> {
    pub(super) fn write(&self, out: &mut Vec<u8>, dialect: Dialect) {
        let open = dialect == Dialect::OpenMetrics;
        let suffix = if open && !self.untyped {
            ""
        } else {
            self.shape.suffix()
        };
        let start = |out: &mut Vec<u8>, keyword| push_all(out, [keyword, self.name, suffix, " "]);

        start(out, "# HELP ");
        for &byte in self.help.as_bytes() {
            match byte {
                b'\\' => out.extend_from_slice(b"\\\\"),
                b'\n' => out.extend_from_slice(b"\\n"),
                b'"' if open => out.extend_from_slice(b"\\\""),
                // The formats have no escape for these, and a CR or NUL would spoil the line.
                ..b' ' | 0x7f => out.push(b' '),
                _ => out.push(byte),
            }
        }
        start(out, "\n# TYPE ");
        let type_name = match self.shape {
            _ if open && self.untyped => "unknown",
            Shape::Fields => "gauge",
            shape => shape.name(),
        };
        push_all(out, [type_name, "\n"]);
        if let Some(unit) = self
            .unit
            .filter(|unit| open && !self.untyped && self.name != *unit)
        {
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
