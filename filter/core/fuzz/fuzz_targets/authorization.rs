#![no_main]

use claimgate_fuzz::{Bench, JWKS};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let bench = Bench::default();
    let lines = input.split(|&byte| byte == b'\n');
    let headers: Vec<_> = ["authorization", "x-api-key", "authorization"].into_iter().zip(lines).collect();
    assert!(!bench.admits(&mut bench.engine(JWKS.as_bytes()), &headers));
});
