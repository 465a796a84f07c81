#![no_main]

use claimgate_fuzz::{Bench, JWKS, jws_of_lines};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let bench = Bench::default();
    let mut engine = bench.engine(JWKS.as_bytes());
    for path in ["/", "/a/b", "/fhir/Task"] {
        bench.admits_token(&mut engine, &jws_of_lines(input), path.as_bytes());
    }
});
