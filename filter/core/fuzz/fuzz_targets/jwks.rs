#![no_main]

use claimgate_fuzz::{Bench, CLAIMS, HEADER, jws};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let bench = Bench::default();
    bench.admits_token(&mut bench.engine(input), &jws(HEADER, CLAIMS), b"/");
});
