//! That nothing is much slower past the size of a cache, beside a large change, or after many threads.

use std::hint::black_box;
use std::sync::Barrier;
use std::thread;
use std::time::Duration;

use oneup_metrics::request::Requests;
use oneup_metrics::{Format, Kind, ManualClock, PrefixLimit, Registry, increment, record, timed};

use crate::{median, seconds, typical, verdict};

fn names(count: usize) -> Vec<String> {
    (0..count).map(|n| format!("n{n}")).collect()
}

pub fn caches() {
    let by_subset = |count| {
        let (registry, tenants) = (Registry::new(), names(count));
        typical(200_000, |n| {
            let _enabled = registry.subset(&tenants[n % count]).unwrap().enable();
            increment!("requests");
        })
    };
    let by_label = |count| {
        let (_enabled, tenants) = (Registry::new().map().enable(), names(count));
        typical(
            1_000_000,
            |n| increment!("requests"; "tenant" => tenants[n % count]),
        )
    };
    let by_three_sites = |count| {
        let registry = Registry::new();
        let maps = Vec::from_iter(
            names(count)
                .iter()
                .map(|name| registry.subset(name).unwrap()),
        );
        typical(500_000, |n| {
            let (_enabled, [x, y, z]) = (maps[n % count].enable(), black_box(["a", "b", "c"]));
            increment!("first"; "x" => x, "y" => y, "z" => z);
            increment!("second"; "x" => x, "y" => y, "z" => z);
            increment!("third"; "x" => x, "y" => y, "z" => z);
        })
    };
    type Work = fn(usize) -> f64;
    let rows: [(&str, Work, [usize; 2]); 3] = [
        (
            "a subset for each request; tenants",
            by_subset,
            [4000, 4200],
        ),
        ("a run-time label; values", by_label, [57_000, 60_000]),
        (
            "three sites with the same labels; maps",
            by_three_sites,
            [1, 2],
        ),
    ];
    println!("| work | fewer, ns | more, ns | ratio | at most | |\n|---|---|---|---|---|---|");
    for (name, work, counts @ [few, many]) in rows {
        let runs = [(); 3].map(|()| counts.map(work));
        let [less, more] = [0, 1].map(|at| median(runs.map(|run| run[at]).to_vec()));
        let verdict = verdict(more / less, 2.0);
        println!("| {name}: {few} / {many} | {less:.0} | {more:.0} | {verdict} |");
    }
}

pub fn stalls() {
    type Change = fn(&Registry, &ManualClock);
    let changes: [(&str, usize, Change); 2] = [
        ("removing", 900_000, |registry, _| {
            _ = registry.remove("big")
        }),
        ("expiring", 200_000, |_, clock| {
            (0..2).for_each(|_| clock.advance(Duration::from_secs(2)));
        }),
    ];
    println!("| beside | which takes, s | longest first update, ms | longest `set(NaN)`, ms |");
    println!("|---|---|---|---|");
    for (name, count, change) in changes {
        let clock = ManualClock::new();
        let registry = Registry::with_clock(&clock);
        let (mut options, idle) = (registry.options(), Duration::from_secs(1));
        options
            .limits
            .push(PrefixLimit::new("big").expire_after(idle));
        registry.configure(&options).unwrap();
        let paths = (0..count).map(|n| format!("big.n{n}"));
        registry.add_multiple(Kind::Counter, paths).unwrap();
        let (map, gauge) = (registry.map(), registry.gauge("level").unwrap());
        let (mut first, mut refused, mut made) = (0f64, 0f64, 0);
        let took = thread::scope(|scope| {
            let changer = scope.spawn(|| seconds(|| change(&registry, &clock)));
            while !changer.is_finished() {
                made += 1;
                first = first.max(1e3 * seconds(|| map.increment(&format!("new.n{made}"), 1)));
                refused = refused.max(1e3 * seconds(|| gauge.set(f64::NAN)));
                thread::sleep(Duration::from_micros(200));
            }
            changer.join().unwrap()
        });
        assert_eq!(registry.remove("big"), 0);
        println!("| {name} {count} series | {took:.2} | {first:.2} | {refused:.2} |");
    }
}

pub fn gone_threads() {
    const THREADS: usize = 5000;
    let (registry, paths) = (Registry::new(), names(1000));
    let (map, accounts) = (registry.map(), Registry::new());
    let requests = Requests::new(&accounts, &Default::default()).unwrap();
    let request = || requests.start("7f3", "nodes", "GET").report(200);
    let gauge = registry.gauge("level").unwrap();
    let serve = || {
        let (_enabled, _open) = (map.enable(), gauge.track());
        increment!("warm.count"; "status" => black_box(200));
        timed!("warm.time", record!("warm.size", 5));
        request();
    };
    let scrape = || (registry.render(Format::Prometheus, "warm", &mut std::io::sink())).unwrap();
    let rows: [(&str, &dyn Fn(usize)); 7] = [
        ("a request", &|_| serve()),
        ("a new thread's request", &|_| {
            thread::scope(|scope| scope.spawn(serve).join().unwrap())
        }),
        ("adding and removing a counter", &|n| {
            map.increment(&paths[n], 1);
            registry.remove(&paths[n]);
        }),
        ("adding and removing a histogram", &|n| {
            map.record(&paths[n], 1);
            registry.remove(&paths[n]);
        }),
        ("a request whose metrics were removed", &|_| {
            accounts.remove("");
            request();
        }),
        ("reading a gauge", &|_| _ = black_box(gauge.value())),
        ("a scrape", &|_| scrape()),
    ];
    let measure = || {
        serve();
        rows.map(|(_, work)| typical(paths.len(), work))
    };
    let (before, all_alive) = (measure(), Barrier::new(THREADS));
    thread::scope(|scope| {
        let spawn = |_| {
            let small = thread::Builder::new().stack_size(128 << 10);
            small
                .spawn_scoped(scope, || (serve(), all_alive.wait()))
                .unwrap()
        };
        for thread in Vec::from_iter((0..THREADS).map(spawn)) {
            thread.join().unwrap();
        }
    });
    println!("| work | before, ns | after {THREADS} threads at once, ns | ratio | at most | |");
    println!("|---|---|---|---|---|---|");
    for (((name, _), before), after) in rows.iter().zip(before).zip(measure()) {
        println!(
            "| {name} | {before:.0} | {after:.0} | {} |",
            verdict(after / before, 2.0)
        );
    }
}
