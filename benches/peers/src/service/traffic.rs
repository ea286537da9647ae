//! The requests that the two services get.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use fastrand::Rng;

/// The bounds that every crate exports for the web service, in seconds.
pub const TIMES: [f64; 14] = [
    0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1.0, 2.5, 5.0, 7.5, 10.0,
];

/// And for the store, in bytes.
pub const SIZES: [f64; 14] = [
    30.0, 1e2, 3e2, 1e3, 3e3, 1e4, 3e4, 1e5, 3e5, 1e6, 3e6, 1e7, 3e7, 1e8,
];

pub const METHODS: [&str; 4] = ["GET", "POST", "PUT", "DELETE"];
pub const STATUSES: [&str; 5] = ["200", "201", "400", "404", "500"];

const ENDPOINTS: usize = 2000;
const TENANTS: usize = 4096;

#[derive(Clone, Copy)]
pub enum Traffic {
    /// 2,000 label sets of three static strings, hit by a Zipf law with s = 1. A request holds an
    /// in-flight gauge, is counted, and records a log-normal time around 12 ms (σ = 0.9).
    Web,
    /// 4,096 label sets of an owned string and an integer, hit evenly. An upload is counted, and
    /// records a size spread evenly over seven decades.
    Store,
}

pub struct Request {
    /// The position of its label set among the [`endpoints`] or the [`tenants`].
    pub set: usize,
    pub size: u32,
    pub took: Duration,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, prometheus_client::encoding::EncodeLabelSet)]
pub struct Endpoint {
    pub method: &'static str,
    pub route: &'static str,
    pub status: &'static str,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, prometheus_client::encoding::EncodeLabelSet)]
pub struct Tenant {
    pub tenant: String,
    pub shard: u32,
}

/// The busiest first.
pub fn endpoints() -> &'static [Endpoint] {
    static ALL: LazyLock<Vec<Endpoint>> = LazyLock::new(|| {
        const THINGS: [&str; 5] = ["users", "orders", "invoices", "carts", "sessions"];
        let mut all = Vec::new();
        for n in 0..ENDPOINTS / 20 {
            let route = &*format!("/api/v2/{}/{{id}}/items{n}", THINGS[n % 5]).leak();
            for method in METHODS {
                all.extend(STATUSES.map(|status| Endpoint {
                    method,
                    route,
                    status,
                }));
            }
        }
        Rng::with_seed(4).shuffle(&mut all);
        all
    });
    &ALL
}

pub fn tenants() -> &'static [Tenant] {
    static ALL: LazyLock<Vec<Tenant>> = LazyLock::new(|| {
        let tenant = |n| Tenant {
            tenant: format!("customer-{}", n / 16 * 7919),
            shard: n as u32 % 16,
        };
        (0..TENANTS).map(tenant).collect()
    });
    &ALL
}

impl Traffic {
    /// Each call gives other requests, so that no branch predictor and no histogram meets them twice.
    pub fn requests(self, count: usize) -> Vec<Request> {
        /// For each endpoint, the weight of it and all that are busier.
        static ZIPF: LazyLock<Vec<f64>> = LazyLock::new(|| {
            let running = |sum: &mut f64, rank| {
                *sum += 1.0 / rank as f64;
                Some(*sum)
            };
            (1..=ENDPOINTS).scan(0.0, running).collect()
        });
        static SEED: AtomicU64 = AtomicU64::new(0);
        let mut rng = Rng::with_seed(SEED.fetch_add(1, Relaxed).wrapping_mul(0x9e37_79b9));
        let request = |_| {
            let set = match self {
                Self::Web => {
                    let point = rng.f64() * ZIPF[ENDPOINTS - 1];
                    ZIPF.partition_point(|&sum| sum < point)
                }
                Self::Store => rng.usize(..TENANTS),
            };
            let normal =
                (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos();
            Request {
                set,
                size: 10f64.powf(1.0 + 7.0 * rng.f64()) as u32,
                took: Duration::from_secs_f64(0.012 * (0.9 * normal).exp()),
            }
        };
        (0..count).map(request).collect()
    }

    /// A request for each label set, in no order.
    pub fn one_of_each(self) -> Vec<Request> {
        let mut requests = self.requests(match self {
            Self::Web => endpoints().len(),
            Self::Store => tenants().len(),
        });
        (requests.iter_mut().zip(0..)).for_each(|(request, set)| request.set = set);
        Rng::with_seed(5).shuffle(&mut requests);
        requests
    }
}
