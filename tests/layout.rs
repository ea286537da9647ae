//! The source keeps to its layers.

use std::fs;
use std::path::{Path, PathBuf};

/// A module imports only from its own layer's folder and from the layers before it.
const LAYERS: [&[&str]; 15] = [
    &["process"],
    &["sync", "error"],
    &["clock", "key"],
    &["cells"],
    &["metric"],
    &["export"],
    &["registry"],
    &["local"],
    &["timing", "system"],
    &["format"],
    &["report"],
    &["request"],
    &["bridge"],
    &["config"],
    &["testing", "models"],
];

fn layer(module: &str) -> Option<usize> {
    LAYERS.iter().position(|layer| layer.contains(&module))
}

fn sources(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries
            .flat_map(|entry| sources(&entry.unwrap().path()))
            .collect(),
        Err(_) => Vec::from_iter(
            path.extension()
                .is_some_and(|ext| ext == "rs")
                .then(|| path.into()),
        ),
    }
}

#[test]
fn folders_import_one_way_only() {
    let (root, mut imports) = (Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), 0);
    for file in sources(&root)
        .iter()
        .filter(|file| !file.ends_with("lib.rs"))
    {
        let top = Path::new(file.strip_prefix(&root).unwrap().iter().next().unwrap());
        let from = top.file_stem().unwrap().to_str().unwrap();
        let own_layer = layer(from).unwrap_or_else(|| panic!("{from} is in no layer"));
        // What a macro expands to in a user's crate has no path but the root.
        let text = fs::read_to_string(file).unwrap().replace("$crate::", "");
        let code = text
            .split("\nmod tests {")
            .next()
            .unwrap()
            .lines()
            .filter(|line| !line.trim().starts_with("//"));
        for path in code.flat_map(|line| line.split("crate::").skip(1)) {
            let to = path
                .split(|c: char| !c.is_alphanumeric() && c != '_')
                .next()
                .unwrap();
            // Going by way of the crate's root would hide the layer; macros have no other path.
            let allowed = to == from
                || to.starts_with("__")
                || from == "models"
                || path[to.len()..].starts_with('!');
            assert!(
                allowed || layer(to).is_some_and(|layer| layer < own_layer),
                "{file:?} uses crate::{path}"
            );
            imports += 1;
        }
    }
    assert!(imports > 100);
}
