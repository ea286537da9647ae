//! A program that is instrumented with the `metrics` facade and knows nothing else of this crate.
//!
//! ```text
//! cargo run --example facade --features metrics [-- SECONDS]
//! ```
//!
//! It works for ten seconds, or for `SECONDS`, and then prints its Prometheus page.

use std::error::Error;
use std::time::{Duration, Instant};
use std::{env, io, thread};

use metrics::{Unit, counter, describe_counter, describe_histogram, gauge, histogram};
use oneup_metrics::Format;

fn main() -> Result<(), Box<dyn Error>> {
    let seconds = env::args().nth(1).map_or(Ok(10), |text| text.parse());
    let seconds = seconds.map_err(|error| format!("SECONDS must be a whole number: {error}"))?;

    let registry = oneup_metrics::global();
    // Port 0 picks a free one.
    let running = registry.start("[http]\nport = 0".parse()?)?;
    metrics::set_global_recorder(registry.recorder())?;

    let address = running.http_addr().ok_or("the reporter is off")?;
    println!("For the next {seconds} s, try:");
    println!("  curl -s {address}/mail");
    println!("  curl -s {address}/metrics\n");

    describe_counter!("mail.sent", "Messages handed to the relay");
    describe_histogram!(
        "mail.delivery",
        Unit::Seconds,
        "Time to hand over one message"
    );
    thread::scope(|scope| {
        for queue in ["receipts", "newsletters"] {
            scope.spawn(move || send_mail(queue, Duration::from_secs(seconds)));
        }
    });

    registry.render(Format::Prometheus, "mail", &mut io::stdout().lock())?;
    Ok(())
}

fn send_mail(queue: &'static str, duration: Duration) {
    let began = Instant::now();
    loop {
        let start = Instant::now();
        gauge!("mail.in_flight").increment(1);
        thread::sleep(Duration::from_millis(2));
        gauge!("mail.in_flight").decrement(1);
        histogram!("mail.delivery").record(start.elapsed());
        counter!("mail.sent", "queue" => queue).increment(1);
        if began.elapsed() >= duration {
            break;
        }
    }
}
