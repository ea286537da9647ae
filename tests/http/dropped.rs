//! The list of dropped updates.

use crate::server::Server;

#[test]
fn it_names_each_path_with_its_cause_and_a_404_points_to_it() {
    let server = Server::new().counting(&["jobs"]);
    assert_eq!(server.get("/system_info/dropped").expect(200), "Dropped:\n");
    assert!(!server.get("/size").expect(404).contains("dropped"));
    let map = server.registry.map();
    (0..3).for_each(|_| map.set("jobs", 1));
    map.record("size", -1);
    assert_eq!(
        server.get("/system_info/dropped").expect(200),
        "Dropped:\n    \
         oneup.dropped.negative: count=1 path=\"size\" reason=\"\\\"size\\\": the value is negative\"\n    \
         oneup.dropped.wrong_kind: count=3 path=\"jobs\" reason=\"\\\"jobs\\\" is a counter, not a gauge\"\n"
    );
    assert!(
        server
            .get("/missing")
            .expect(404)
            .contains("/system_info/dropped")
    );
}

#[test]
fn a_flood_of_hostile_paths_is_bounded_stays_text_and_hides_no_other_cause() {
    let server = Server::new();
    let map = server.registry.map();
    for n in 0..5000 {
        map.increment(&format!("{n}\n\u{1b}[2J\u{202e}\"{}", "é".repeat(n)), 1);
    }
    map.record("late", f64::NAN);
    let reply = server.get("/system_info/dropped");
    assert!(reply.text().lines().count() == 67 && reply.body.len() < 100_000);
    assert!(
        !reply.text().contains(['\u{1b}', '\u{202e}']) && reply.text().contains("path=\"late\"")
    );
    let json = server.get("/system_info/dropped?format=json").json();
    let counts = json["dropped"]
        .as_array()
        .unwrap()
        .iter()
        .map(|row| row["count"].as_u64().unwrap());
    assert_eq!(counts.sum::<u64>(), 5001);
}
