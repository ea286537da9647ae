//! Settings that match nothing.

use oneup_metrics::{HistogramExport, PrefixLimit};

use crate::common::logs;
use crate::support::{exporting, samples};

#[test]
fn each_is_logged_once_with_the_nearest_and_only_when_there_are_metrics() {
    logs::capture();
    let registry = exporting(|options| {
        options.prometheus.histograms = ["ftp_", "vault.opens", "vault.size"]
            .map(HistogramExport::new)
            .into();
        let endings = ["_secnds", "_seconds"].map(|end| HistogramExport::new("").ends_with(end));
        options.prometheus.histograms.extend(endings);
        options.prometheus.templates = vec!["{kind}.opnes".into(), "{place}.opens".into()];
        options.labels.insert("at".into(), "%noed%".into());
    });
    let mut options = registry.options();
    options.limits = ["valut", "vault", ""].map(PrefixLimit::new).into();
    registry.configure(&options).unwrap();
    samples(&registry, "");
    assert!(logs::containing("valut").is_empty());

    registry.map().record("ftp_seconds", 1);
    registry.map().record("vault.size", 1);
    registry.map().increment("vault.opens", 1);
    (0..2).for_each(|_| _ = samples(&registry, ""));
    for (setting, nearest) in [
        ("limits: the prefix \"valut\"", "vault"),
        (
            "\"ftp_\" matches no histogram or timer so far, since a prefix covers whole",
            "ftp_seconds",
        ),
        ("\"vault.opens\" matches no histogram", "vault"),
        ("templates: \"{kind}.opnes\"", "vault.opens"),
        ("labels: \"%noed%\"", "%node%"),
    ] {
        let lines = logs::containing(setting);
        assert!(
            lines.len() == 1 && lines[0].contains(&format!("the nearest is \"{nearest}")),
            "{setting}: {lines:?}"
        );
    }
    assert!(logs::containing("\"ftp_\"")[0].ends_with("use starts_with or ends_with"));
    assert_eq!(
        logs::containing("ends_with = \"_secnds\" matches no").len(),
        1
    );
    for sound in [
        "ends_with = \"_seconds",
        "prefix \"vault\"",
        "prefix \"vault.size\"",
        "{place}",
    ] {
        assert!(logs::containing(sound).is_empty(), "{sound}");
    }
}
