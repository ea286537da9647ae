//! Reads a scraper's `Accept` header.

/// The quality that a header gives to each range that matters here, if it names the range.
#[derive(Default)]
struct Qualities {
    openmetrics: Option<f32>,
    plain: Option<f32>,
    any_application: Option<f32>,
    any_text: Option<f32>,
    any: Option<f32>,
}

/// Whether `header` ranks OpenMetrics 1.0 above plain text, or level with it and by name.
pub(super) fn prefers_openmetrics(header: &str) -> bool {
    let mut found = Qualities::default();
    for range in split_unquoted(header, ',') {
        found.note(range);
    }
    // The most specific range decides, so `text/plain;q=0.1,*/*` gives plain text 0.1.
    let plain = found.plain.or(found.any_text).or(found.any).unwrap_or(0.0);
    match found.openmetrics {
        Some(quality) => quality > 0.0 && quality >= plain,
        None => found
            .any_application
            .or(found.any)
            .is_some_and(|quality| quality > plain),
    }
}

impl Qualities {
    /// Takes in one media range. One with a malformed quality is ignored.
    fn note(&mut self, range: &str) {
        let mut parts = split_unquoted(range, ';');
        let media = parts.next().unwrap_or_default().trim();
        let (mut quality, mut version) = (1.0, None);
        for (name, value) in parts.filter_map(|part| part.split_once('=')) {
            let (name, value) = (name.trim(), value.trim().trim_matches('"'));
            if name.eq_ignore_ascii_case("version") {
                version = Some(value);
            } else if name.eq_ignore_ascii_case("q") {
                match value.parse() {
                    Ok(parsed @ 0.0..=1.0) => quality = parsed,
                    _ => return,
                }
            }
        }
        let is = |name: &str| media.eq_ignore_ascii_case(name);
        let slot = match version {
            None | Some("1.0.0" | "1.0") if is("application/openmetrics-text") => {
                &mut self.openmetrics
            }
            None | Some("0.0.4") if is("text/plain") => &mut self.plain,
            _ if is("application/*") => &mut self.any_application,
            _ if is("text/*") => &mut self.any_text,
            _ if is("*/*") => &mut self.any,
            _ => return,
        };
        *slot = Some(slot.map_or(quality, |earlier| earlier.max(quality)));
    }
}

/// Splits at each `separator` that is outside a quoted string.
fn split_unquoted(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let (mut quoted, mut escaped) = (false, false);
    text.split(move |c| {
        let literal = std::mem::take(&mut escaped);
        match c {
            '\\' if quoted && !literal => escaped = true,
            '"' if !literal => quoted = !quoted,
            _ => {}
        }
        c == separator && !quoted
    })
}

/// Fuzzes the `Accept` parser.
#[cfg(fuzzing)]
#[doc(hidden)]
pub fn fuzz_accept(data: &[u8]) {
    let header = String::from_utf8_lossy(data);
    let chosen = prefers_openmetrics(&header);
    assert_eq!(chosen, prefers_openmetrics(&header.to_ascii_uppercase()));
    assert_eq!(
        chosen,
        prefers_openmetrics(&format!("image/png;x=\"a,b\", {header}"))
    );
    assert!(prefers_openmetrics(&format!(
        "application/openmetrics-text,{header}"
    )));
    assert!(!chosen || header.contains('*') || header.to_ascii_lowercase().contains("openmetrics"));
    assert_eq!(
        split_unquoted(&header, ',').collect::<Vec<_>>().join(","),
        header
    );
}
