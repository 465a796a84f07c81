#![no_main]

use claimgate_fuzz::{Bench, CLAIMS, HEADER, JWKS, jws};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let bench = Bench::default();
    let mut engine = bench.engine(JWKS.as_bytes());
    bench.admits_token(&mut engine, &jws(HEADER, CLAIMS), input);
    if bench.admits(&mut engine, &[(":path", input)]) {
        assert!(input.starts_with(b"/public"));
    }
});
