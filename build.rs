//! Lets tests that need outside data be reported as ignored when there is none.

fn main() {
    println!("cargo::rerun-if-env-changed=DBP_REFERENCE_DATA");
    println!("cargo::rustc-check-cfg=cfg(reference_data)");
    if std::env::var_os("DBP_REFERENCE_DATA").is_some_and(|path| !path.is_empty()) {
        println!("cargo::rustc-cfg=reference_data");
    }
}
