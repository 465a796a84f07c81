#![no_main]

use claimgate_fuzz::{Bench, HEADER, JWKS, jws, jws_of_lines};

/// Bound to the key of [`JWKS`].
const BOUND: &[u8] = br#"{"iss":"i","aud":"a","sub":"s","exp":9999,"cnf":{"jkt":"xx0BcA-wMohw8atYDJOe6peGModklG2wRHBlXHMvl0M"}}"#;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let bench = Bench::default();
    let mut engine = bench.engine(JWKS.as_bytes());
    let (authorization, proof) = (format!("DPoP {}", jws(HEADER, BOUND)), jws_of_lines(input));
    let headers = [("authorization", authorization.as_bytes()), ("dpop", proof.as_bytes())];
    assert!(!(bench.admits(&mut engine, &headers) && bench.admits(&mut engine, &headers)));
});
