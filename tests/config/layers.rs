//! A start after `configure`, and a second start.

use std::time::Duration;

use oneup_metrics::{ExportOptions, PrefixLimit, Registry, RegistryOptions};

use super::support::{parse, text};
use crate::common::get;

fn configured() -> Registry {
    let registry = Registry::new();
    let mut options = RegistryOptions::default();
    options.strict = true;
    options.max_series = 50;
    options.inline.insert("%dc%".into(), "fra1".into());
    options.limits = vec![
        PrefixLimit::new("a").max_series(1),
        PrefixLimit::new("b").max_series(2),
    ];
    registry.configure(&options).unwrap();
    let mut export = ExportOptions::default();
    export.prefix = Some("shop".into());
    export.labels.insert("env".into(), "prod".into());
    registry.configure_export(&export).unwrap();
    registry
}

#[test]
fn settings_made_with_configure_stay_where_the_config_is_silent() {
    let registry = configured();
    let before = (registry.options(), registry.export_options());
    let _running = registry
        .start(parse("metrics.counter = ['%dc%.hits']"))
        .unwrap();
    assert_eq!((registry.options(), registry.export_options()), before);
    assert_eq!(text(&registry), "fra1.hits: 0\n");
}

#[test]
fn a_key_in_the_file_wins_over_configure_even_with_the_default_value() {
    let registry = configured();
    let file = "strict = false\nprefix = ''\nlabels.zone = 'a'\n\
                [[limits]]\nprefix = 'b'\nmax_series = 9";
    let _running = registry.start(parse(file)).unwrap();
    let (options, export) = (registry.options(), registry.export_options());
    assert_eq!((options.strict, options.max_series), (false, 50));
    let limits = [
        PrefixLimit::new("b").max_series(9),
        PrefixLimit::new("a").max_series(1),
    ];
    assert_eq!(options.limits, limits);
    assert_eq!(export.prefix, None);
    assert_eq!(Vec::from_iter(export.labels.keys()), ["env", "zone"]);
}

#[test]
fn a_second_start_adds_its_reporters_and_keeps_the_settings_of_the_first() {
    let registry = Registry::new();
    let first = registry
        .start(parse("max_series = 9\nhttp.port = 0"))
        .unwrap();
    let second = registry
        .start(parse("window = '30s'\nhttp.port = 0"))
        .unwrap();
    let options = registry.options();
    assert_eq!(
        (options.max_series, options.window),
        (9, Duration::from_secs(30))
    );

    registry.counter("hits").unwrap().add(2);
    assert_eq!(get(first.http_addr().unwrap(), "/hits").1, "2\n");
    drop(first);
    assert_eq!(get(second.http_addr().unwrap(), "/hits").1, "2\n");
}

#[test]
fn after_a_reload_a_deleted_key_is_back_to_what_code_had_set() {
    let registry = configured();
    let in_code = (registry.options(), registry.export_options());
    let old = "max_series = 9\nwindow = '30s'\nlabels.zone = 'a'";
    drop(registry.start(parse(old)).unwrap());
    assert_eq!(registry.options().max_series, 9);

    let _running = registry.start(parse("")).unwrap();
    assert_eq!((registry.options(), registry.export_options()), in_code);
}

#[test]
fn configure_between_two_starts_is_kept() {
    let registry = Registry::new();
    drop(registry.start(parse("max_series = 9")).unwrap());
    let mut options = RegistryOptions::default();
    options.max_series = 77;
    registry.configure(&options).unwrap();
    let _running = registry.start(parse("")).unwrap();
    assert_eq!(registry.options(), options);
}
