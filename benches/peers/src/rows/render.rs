//! Rendering 100,000 counters as Prometheus text, into a buffer that is kept between renders.
//!
//! A sample is one render. The other contenders run in between, so each starts with cold
//! processor caches, as a real scrape does.

use std::hint::black_box;
use std::time::Instant;

use fast_telemetry::PrometheusExport;
use fastmetrics::format::text::TextProfile;
use measured::metric::MetricFamilyEncoding;
use measured::metric::name::MetricName;
use measured::text::TextEncoder;
use oneup_metrics::{Format, Key, Registry};

use super::path::{AnyName, AnyNameSet, ClientFamily, ClientName, FastFamily, FastName};
use crate::contender::{Contender, Load};
use crate::readers::{exporter, page_total};
use crate::row::Row;

const SERIES: usize = 100_000;
const HELP: &str = "Requests served";

pub fn family() -> Row {
    row(Shape {
        labelled: true,
        growing: false,
    })
}

pub fn growing_family() -> Row {
    row(Shape {
        labelled: true,
        growing: true,
    })
}

pub fn names() -> Row {
    row(Shape {
        labelled: false,
        growing: false,
    })
}

pub fn growing_names() -> Row {
    row(Shape {
        labelled: false,
        growing: true,
    })
}

#[derive(Clone, Copy)]
struct Shape {
    /// One family with a label, or a name for each counter.
    labelled: bool,
    /// Whether a counter is added, untimed, before each render. This defeats whatever an encoder
    /// keeps from one render to the next.
    growing: bool,
}

fn row(shape: Shape) -> Row {
    let peers = [
        prometheus(shape),
        prometheus_client(shape),
        fastmetrics(shape),
        fast_telemetry(shape),
        measured(shape),
        metrics(shape),
        metrics_lib(shape),
    ];
    Row::new(&[Load::Threads(1)], ours(shape)).against("", &[Some(3.0)], peers)
}

/// `add` makes a counter of the given name and value; `render` replaces the page in the buffer.
fn contender<S: 'static, B: AsRef<[u8]> + Default + 'static>(
    name: &'static str,
    shape: Shape,
    mut state: S,
    add: impl Fn(&mut S, &'static str, u64) + 'static,
    render: impl Fn(&S, &mut B) + 'static,
) -> Contender {
    let (mut count, mut total, mut page) = (0, 0, B::default());
    let sample = move |_| {
        let wanted = SERIES.max(count + usize::from(shape.growing));
        while count < wanted {
            let value = 1 + count as u64 * 7_919 % 100_000;
            add(&mut state, format!("bench_{count}_requests").leak(), value);
            count += 1;
            total += value;
        }
        let start = Instant::now();
        render(black_box(&state), black_box(&mut page));
        let nanos = start.elapsed().as_nanos() as f64;

        let page = str::from_utf8(page.as_ref()).unwrap();
        let lines = page
            .lines()
            .filter(|line| line.starts_with("bench"))
            .count();
        assert_eq!(
            (lines, page_total(page, "bench")),
            (count, total as f64),
            "{name}'s page"
        );
        nanos
    };
    Contender::new(name, sample)
}

fn ours(shape: Shape) -> Contender {
    contender(
        "oneup-metrics",
        shape,
        Registry::new(),
        move |registry, name, value| {
            let key = match shape.labelled {
                true => Key::new("bench").label("name", name),
                false => Key::new(name),
            };
            registry.counter(key.help(HELP)).unwrap().add(value);
        },
        |registry, page: &mut Vec<u8>| {
            page.clear();
            registry.render(Format::Prometheus, "", page).unwrap();
        },
    )
}

fn prometheus(shape: Shape) -> Contender {
    let registry = prometheus::Registry::new();
    let options = prometheus::Opts::new("bench", HELP);
    let family = prometheus::IntCounterVec::new(options, &["name"]).unwrap();
    registry.register(Box::new(family.clone())).unwrap();
    contender(
        "prometheus",
        shape,
        registry,
        move |registry, name, value| {
            if shape.labelled {
                return family.with_label_values(&[name]).inc_by(value);
            }
            let counter = prometheus::IntCounter::new(name, HELP).unwrap();
            counter.inc_by(value);
            registry.register(Box::new(counter)).unwrap();
        },
        |registry, page: &mut String| {
            page.clear();
            prometheus::TextEncoder::new()
                .encode_utf8(&registry.gather(), page)
                .unwrap();
        },
    )
}

fn prometheus_client(shape: Shape) -> Contender {
    let mut registry = prometheus_client::registry::Registry::default();
    let family = ClientFamily::<ClientName>::default();
    registry.register("bench", HELP, family.clone());
    contender(
        "prometheus-client",
        shape,
        registry,
        move |registry, name, value| {
            if shape.labelled {
                family.get_or_create(&ClientName { name }).inc_by(value);
                return;
            }
            let counter = <prometheus_client::metrics::counter::Counter>::default();
            counter.inc_by(value);
            registry.register(name, HELP, counter);
        },
        |registry, page: &mut String| {
            page.clear();
            prometheus_client::encoding::text::encode(page, registry).unwrap();
        },
    )
}

fn fastmetrics(shape: Shape) -> Contender {
    let mut registry = fastmetrics::registry::Registry::default();
    let family = FastFamily::<FastName>::default();
    registry.register("bench", HELP, family.clone()).unwrap();
    contender(
        "fastmetrics",
        shape,
        registry,
        move |registry, name, value| {
            if shape.labelled {
                return family.with_or_new(&FastName { name }, |one| one.inc_by(value));
            }
            let counter = <fastmetrics::metrics::counter::Counter>::default();
            counter.inc_by(value);
            registry.register(name, HELP, counter).unwrap();
        },
        |registry, page: &mut String| {
            page.clear();
            fastmetrics::format::text::encode(page, registry, TextProfile::PrometheusV0_0_4)
                .unwrap();
        },
    )
}

/// It has no registry: its users keep their metrics in a struct and export them one by one.
fn fast_telemetry(shape: Shape) -> Contender {
    contender(
        "fast-telemetry",
        shape,
        (
            fast_telemetry::DynamicCounter::with_max_series(2, 2 * SERIES),
            Vec::new(),
        ),
        move |(family, counters), name, value| {
            if shape.labelled {
                return family.add(&[("name", name)], value as isize);
            }
            let counter = fast_telemetry::Counter::new(2);
            counter.add(value as isize);
            counters.push((name, counter));
        },
        |(family, counters), page: &mut String| {
            page.clear();
            family.export_prometheus(page, "bench", HELP);
            for (name, counter) in counters {
                counter.export_prometheus(page, name, HELP);
            }
        },
    )
}

/// It has no registry either. The loop is what its `MetricGroup` derive writes for a struct.
fn measured(shape: Shape) -> Contender {
    use measured::metric::group::Encoding;
    contender(
        "measured",
        shape,
        (measured::CounterVec::<AnyNameSet>::new(), Vec::new()),
        move |(family, counters), name, value| {
            if shape.labelled {
                return family.inc_by(AnyName { name }, value);
            }
            let counter = measured::Counter::new();
            counter.inc_by(value);
            counters.push((MetricName::from_str(name), counter));
        },
        |(family, counters), page: &mut Vec<u8>| {
            page.clear();
            let mut encoder = TextEncoder::new(page);
            let name = MetricName::from_str("bench");
            encoder.write_help(name, HELP).unwrap();
            family.collect_family_into(name, &mut encoder).unwrap();
            for (name, counter) in counters {
                encoder.write_help(name, HELP).unwrap();
                counter.collect_family_into(name, &mut encoder).unwrap();
            }
        },
    )
}

fn metrics(shape: Shape) -> Contender {
    contender(
        "metrics-exporter-prometheus",
        shape,
        exporter(),
        move |recorder, name, value| {
            metrics::with_local_recorder(recorder, || {
                if shape.labelled {
                    metrics::describe_counter!("bench", HELP);
                    metrics::counter!("bench", "name" => name).increment(value);
                } else {
                    metrics::describe_counter!(name, HELP);
                    metrics::counter!(name).increment(value);
                }
            });
        },
        |recorder, page: &mut Vec<u8>| {
            page.clear();
            recorder.handle().render_to_write(page).unwrap();
        },
    )
}

fn metrics_lib(shape: Shape) -> Contender {
    contender(
        "metrics-lib",
        shape,
        metrics_lib::Registry::with_cardinality_cap(2 * SERIES),
        move |registry, name, value| match shape.labelled {
            true => registry
                .counter_with("bench", &[("name", name)].into())
                .add(value),
            false => registry.counter(name).add(value),
        },
        |registry, page: &mut String| {
            page.clear();
            metrics_lib::exporters::prometheus::render_into(page, registry);
        },
    )
}
