//! The figures, against what the test itself does to its process.

use std::fs::{self, File};
use std::hint::black_box;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::Barrier;
use std::thread;

use crate::common::eventually;
use crate::{Served, alone};

#[test]
fn ports_is_exactly_the_number_of_open_descriptors() {
    alone::run(|| {
        let served = Served::new(0);
        let _files: Vec<_> = (0..40).map(|_| File::open("/dev/null").unwrap()).collect();

        // The connection stays open, so that the count below meets the same descriptors.
        let mut client = TcpStream::connect(served.running.http_addr().unwrap()).unwrap();
        let request = "GET /system_info/ports HTTP/1.1\r\nHost: localhost\r\n\r\n";
        client.write_all(request.as_bytes()).unwrap();
        let mut reply = String::new();
        while !reply
            .split_once("Ports: ")
            .is_some_and(|(_, n)| n.contains('\n'))
        {
            let mut byte = [0];
            client.read_exact(&mut byte).unwrap();
            reply.push(byte[0].into());
        }

        // Reading a link opens nothing.
        let is_open = |n: &u32| fs::read_link(format!("/proc/self/fd/{n}")).is_ok();
        let open = (0..1024).filter(is_open).count();
        assert!(
            open > 40 && reply.ends_with(&format!("Ports: {open}\n")),
            "{open}: {reply}"
        );
    });
}

#[test]
fn processes_follows_the_number_of_threads() {
    alone::run(|| {
        let served = Served::new(0);
        let agrees = |least: usize| {
            let shown = served.page("/system_info/processes");
            let threads = fs::read_dir("/proc/self/task").unwrap().count();
            threads >= least && shown == format!("Processes: {threads}\n")
        };
        eventually("the count agrees with /proc", || agrees(2));
        for _ in 0..25 {
            thread::spawn(|| {
                loop {
                    thread::park()
                }
            });
        }
        eventually("the count has the new threads", || agrees(27));
    });
}

#[test]
fn memory_is_in_bytes_and_follows_what_the_process_touches() {
    alone::run(|| {
        const MIB: u64 = 1 << 20;
        let served = Served::new(0);
        let read = || {
            let page = served.json("/system_info/memory");
            move |name: &str| page["memory"][name].as_u64().unwrap()
        };
        let before = read();
        let block = black_box(vec![1u8; 64 * MIB as usize]);
        let during = read();
        drop(block);
        let after = read();

        let grown = during("total") - before("total");
        assert!((60 * MIB..80 * MIB).contains(&grown), "{grown}");
        assert_eq!(during("total"), during("resident") + during("swapped"));
        assert!(during("virtual") >= during("resident"));
        assert!(after("peak") > after("resident") + 32 * MIB);
    });
}

#[test]
fn threads_lists_each_with_its_id_name_state_and_cpu_time() {
    let served = Served::new(0);
    let done = Barrier::new(2);
    let listed = || {
        let page = served.json("/system_info/threads");
        let mut threads = page["threads"].as_array().unwrap().iter();
        threads
            .find(|thread| thread["name"] == "a) R (\"b\nc")
            .cloned()
    };
    let (id, thread, text) = thread::scope(|scope| {
        let work = || {
            while listed().unwrap()["cpu_seconds"].as_f64().unwrap() < 0.02 {
                black_box((0..200_000u64).map(black_box).sum::<u64>());
            }
            done.wait();
            done.wait();
            fs::read_link("/proc/thread-self").unwrap()
        };
        let named = thread::Builder::new().name("a) R (\"b\nc".into());
        let worker = named.spawn_scoped(scope, work).unwrap();
        done.wait();
        let mut looks = (0..1000).filter_map(|_| listed());
        let asleep = looks.find(|thread| thread["state"] == "sleeping");
        let text = served.page("/system_info/threads");
        done.wait();
        (worker.join().unwrap(), asleep.unwrap(), text)
    });

    let id: u64 = id.file_name().unwrap().to_str().unwrap().parse().unwrap();
    assert_eq!(thread["id"], id);
    let seconds = thread["cpu_seconds"].as_f64().unwrap();
    let line =
        format!("\n    {id}: name=\"a) R (\\\"b\\nc\" state=sleeping cpu_seconds={seconds}\n");
    assert!(
        text.starts_with("Threads:\n") && text.contains(&line),
        "{text}"
    );
}

#[test]
fn a_thread_name_cut_within_a_character_is_still_listed() {
    let served = Served::new(0);
    // Linux keeps 15 bytes, which is half-way through the eighth letter.
    let named = thread::Builder::new().name("éééééééééé".into());
    let asking = named.spawn(move || served.page("/system_info/threads"));
    let page = asking.unwrap().join().unwrap();
    assert!(page.contains("name=\"ééééééé"), "{page}");
}
