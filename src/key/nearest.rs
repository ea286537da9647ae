//! Which of the things that exist a mistyped word may have meant.

use super::clipped;

/// The first of the `known` words that is most like `word`.
pub(crate) fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    // Cut short, since comparing takes time in proportion to both lengths.
    let start = |text: &str| clipped(text, 128).to_lowercase();
    let word = start(word);
    let rated = known.into_iter().map(|known| {
        // The first sees slips of the finger, the second a right start or a part left out.
        let other = start(known);
        let likeness = strsim::normalized_damerau_levenshtein(&word, &other)
            + strsim::jaro_winkler(&word, &other);
        (likeness, known)
    });
    Some(rated.min_by(|a, b| b.0.total_cmp(&a.0))?.1)
}
