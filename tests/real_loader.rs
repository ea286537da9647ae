//! The system's loader unloads a shared library that uses this crate.
#![cfg(target_os = "linux")]
#![allow(unsafe_code)]

use std::ffi::CString;
use std::process::Command;

#[test]
#[ignore = "builds a shared library: run scripts/test-servers"]
fn a_library_whose_first_timing_has_started_a_thread_stays_mapped_after_dlclose() {
    let built = Command::new(env!("CARGO"))
        .args([
            "build",
            "--all-features",
            "--example",
            "plugin",
            "--message-format=json",
        ])
        .output()
        .unwrap();
    let messages = String::from_utf8(built.stdout).unwrap();
    let library = messages
        .split('"')
        .find(|word| word.ends_with("libplugin.so"));
    let path = CString::new(library.expect("the example builds")).unwrap();
    // On a thread that ends, since a thread's own destructors would keep the library loaded too.
    let use_it = move || {
        // SAFETY: the path is that of our example, whose function has this type.
        unsafe {
            let library = libc::dlopen(path.as_ptr(), libc::RTLD_NOW);
            assert!(!library.is_null());
            let work = libc::dlsym(library, c"plugin_work".as_ptr());
            let work = std::mem::transmute::<*mut libc::c_void, extern "C" fn() -> u64>(work);
            let done = std::thread::spawn(move || work()).join().unwrap();
            assert_eq!(libc::dlclose(library), 0);
            done
        }
    };
    // Had it been unmapped, it would have crashed or begun to count afresh.
    assert!((1..=30).all(|round| use_it() == round));
}
