//! Pages such as other libraries give, and damaged copies of them.

use fastrand::Rng;

pub const TEXT: &str = r#"# A comment.
# HELP hits Hits.
# TYPE hits counter
hits{env="own" , path="a\\b\"\n",} 3 1700000000000

# TYPE skew summary
skew{quantile="0.5"} -2
skew_sum -2
skew_count 1
loose	1.5e3
"#;

pub const OPEN: &str = r#"# HELP sent Sent \"so\" far.
# TYPE sent counter
sent_total{peer="a"} 5 # {trace_id="1"} 1.0
sent_created{peer="a"} 1700000000.5
# TYPE size histogram
# UNIT size size
size_sum{k="v"} 3.5
size_count{k="v"} 2
size_bucket{le="1.0",k="v"} 1
size_bucket{le="+Inf",k="v"} 2
# TYPE build info
build_info{version="1"} 1
# EOF
"#;

const PIECES: [&str; 22] = [
    "",
    "\n",
    "\"",
    "\\",
    "{",
    "}",
    ",",
    " ",
    "#",
    "-",
    "NaN",
    "é",
    "0",
    "__",
    "_total",
    "_count",
    "le=\"2\",",
    "size",
    "sent",
    "gauge",
    "\r",
    "__name__=\"x\",",
];

pub fn mutated(rng: &mut Rng) -> String {
    let both = [TEXT, OPEN].concat();
    let mut lines = Vec::from_iter(both.lines().map(String::from));
    for _ in 0..rng.usize(1..4) {
        let (at, other) = (rng.usize(..lines.len()), rng.usize(..lines.len()));
        let line = &mut lines[at];
        let start = line.floor_char_boundary(rng.usize(..=line.len()));
        let end = line.floor_char_boundary(start + rng.usize(..2) * rng.usize(..6));
        match rng.u8(..6) {
            0 => line.clear(),
            1 => lines.swap(at, other),
            _ => line.replace_range(start..end, PIECES[rng.usize(..PIECES.len())]),
        }
    }
    lines.join("\n")
}
