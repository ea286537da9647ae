//! Paths, inline names and labels: one line each, through every way in and every format out.

#![no_main]

use std::collections::HashSet;

use oneup_metrics::{Format, Key, Kind, Registry, path_segment};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let registry = Registry::new();
    let mut options = registry.options();
    options.inline.insert("%dc%".into(), "eu.%node%".into());
    registry.configure(&options).unwrap();

    for line in text.split('\n').take(16) {
        let mut parts = line.split('\t');
        let (path, name, value) = (
            parts.next().unwrap(),
            parts.next(),
            parts.next().unwrap_or(""),
        );
        let labels: Vec<_> = name.map(|name| (name, value)).into_iter().collect();
        let key = labels
            .iter()
            .fold(Key::new(path), |key, &(name, value)| key.label(name, value));

        // Set-up and updates agree on what is valid.
        let handle = registry.counter(&key);
        let before = handle.as_ref().map(|counter| counter.value()).ok();
        registry.map().increment_labelled(path, &labels, 1);
        assert_eq!(
            registry
                .value(key)
                .and_then(|value| value.as_u64())
                .filter(|_| before.is_some()),
            before.map(|n| n + 1)
        );

        let segment = path_segment(line);
        assert!(!segment.contains('.') && path_segment(&segment) == segment);
        registry.add(Kind::Counter, segment).unwrap();
    }

    let mut pages = [Format::Text, Format::Prometheus, Format::OpenMetrics].map(|format| {
        let mut page = Vec::new();
        registry.render(format, "", &mut page).unwrap();
        String::from_utf8(page).unwrap()
    });
    let series = registry.remove("");
    for page in &mut pages {
        let samples: Vec<_> = page
            .split_terminator('\n')
            .filter(|line| !line.starts_with('#'))
            .collect();
        let names: HashSet<_> = samples
            .iter()
            .map(|line| line.rsplit_once(' ').unwrap().0)
            .collect();
        assert!(
            names.len() == samples.len() && names.len() >= series,
            "{page}"
        );
    }
});
