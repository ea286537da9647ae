//! Our recorder beside metrics-exporter-prometheus, and under other published crates.

#[path = "../../common/mod.rs"]
mod common;
#[path = "../../formats/exposition.rs"]
#[allow(dead_code, reason = "only its parser is needed here")]
mod exposition;
#[path = "../../real_prometheus/server.rs"]
mod server;

mod collectors;
mod compare;
mod conventional;
mod libraries;

#[path = "."]
mod v0_19 {
    use {exporter_0_19 as exporter, metrics as facade, metrics_util as util};
    mod random;
}

#[path = "."]
#[allow(clippy::duplicate_mod, reason = "the same test, for the other version")]
mod v0_18 {
    use {exporter_0_18 as exporter, metrics_0_24 as facade, metrics_util_0_20 as util};
    mod random;
}
