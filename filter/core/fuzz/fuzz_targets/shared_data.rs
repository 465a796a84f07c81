#![no_main]

use claimgate_core::host::{Guard, Store};
use claimgate_fuzz::{Bench, CLAIMS, HEADER, JWKS, jws};

// The first byte picks an entry, and the rest replaces its value.
libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&choice, value)) = input.split_first() else { return };
    let (bench, token) = (Bench::default(), jws(HEADER, CLAIMS));
    let mut first = bench.engine(JWKS.as_bytes());
    assert!(bench.admits_token(&mut first, &token, b"/"));
    let mut keys = bench.store.keys();
    keys.sort();
    bench.set(&keys[usize::from(choice) % keys.len()], value, Guard::Always);
    for mut engine in [bench.engine(b"{}"), first] {
        engine.tick(&bench);
        bench.admits_token(&mut engine, &token, b"/");
        bench.admits_token(&mut engine, &jws(br#"{"alg":"ES256","kid":"new"}"#, CLAIMS), b"/");
    }
});
