//! The committed C header must be the one that the ABI's source gives.

use std::path::Path;

#[test]
fn the_header_is_up_to_date() {
    let sdk = Path::new(env!("CARGO_MANIFEST_DIR"));
    let config = cbindgen::Config::from_file(sdk.join("cbindgen.toml")).unwrap();
    let builder = cbindgen::Builder::new().with_config(config);
    let builder = builder.with_src(sdk.join("src/abi.rs")).with_src(sdk.join("src/abi/field.rs"));
    let mut generated = Vec::new();
    builder.generate().unwrap().write(&mut generated);

    let committed = sdk.join("include/packwatch.h");
    if std::env::var_os("UPDATE_HEADER").is_some() {
        std::fs::write(&committed, &generated).unwrap();
    }
    let is_current = std::fs::read(committed).unwrap() == generated;
    assert!(is_current, "packwatch.h is stale; run UPDATE_HEADER=1 cargo test -p packwatch-sdk --test header");
}
