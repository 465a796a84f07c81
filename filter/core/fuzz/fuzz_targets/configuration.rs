#![no_main]

use claimgate_core::{
    Config, Engine,
    api_key::{KeyFile, KeySet},
    config::{Settings, unreachable_routes, warnings},
};
use claimgate_fuzz::{Bench, CLAIMS, HEADER, jws};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let _ = KeyFile::parse(input).and_then(|file| KeySet::new(&file.keys));
    let loaded = Settings::parse(input).and_then(|settings| {
        let config = Config::compile(&settings, &|name| Some(name.repeat(4)))?;
        warnings(&settings, 0);
        unreachable_routes(&config);
        Ok(config)
    });
    match loaded {
        Err(error) => assert!(!error.to_string().contains(['\r', '\n'])),
        Ok(config) => {
            let bench = Bench::default();
            let mut engine = Engine::new(config, "", [0; 16], &bench);
            engine.tick(&bench);
            bench.admits_token(&mut engine, &jws(HEADER, CLAIMS), b"/a/b");
        }
    }
});
