//! The root context: one for each configuration on each thread.
//!
//! Plugins with the same module share a VM, so only what belongs to the whole VM is global.

use std::{
    cell::RefCell,
    rc::{Rc, Weak},
};

use claimgate_core::{
    Config, ConfigId, Engine, Vm, Worker,
    config::{self, Settings},
    host::{Clock, Guard, Store},
};
use proxy_wasm::{
    traits::{Context, HttpContext, RootContext},
    types::{BufferType, ContextType, LogLevel},
};

use crate::{
    callout,
    host::{self, Envoy, buffer, log},
    stream::Stream,
};

const COMMIT: &str = match option_env!("CLAIMGATE_COMMIT") {
    Some(commit) => commit,
    None => "unknown",
};
const MOST_WARNINGS: usize = 100;
/// Every pair of routes is compared, on every thread. Past this, only `claimgate check` does that.
const MOST_ROUTES_COMPARED: usize = 2000;

thread_local! {
    static VM: Rc<Vm> = Rc::default();
    /// The workers of this VM that have had a tick.
    static WORKERS: RefCell<Vec<Weak<RefCell<Worker<Envoy>>>>> = const { RefCell::new(Vec::new()) };
}

#[derive(Default)]
pub struct Root {
    worker: Option<Rc<RefCell<Worker<Envoy>>>>,
    has_ticked: bool,
}

impl Root {
    fn with_worker(&self, act: impl FnOnce(&mut Worker<Envoy>)) {
        if let Some(mut worker) = self.worker.as_ref().and_then(|worker| worker.try_borrow_mut().ok()) {
            act(&mut worker);
        }
    }

    /// Wasm memory never shrinks, so a configuration that this one replaces must not wait for its own next tick.
    fn retire_replaced(&self) {
        let mut workers = WORKERS.take();
        workers.retain(|worker| worker.strong_count() > 0);
        for worker in workers.iter().filter_map(Weak::upgrade) {
            if let Ok(mut worker) = worker.try_borrow_mut() {
                worker.retire_if_replaced();
            }
        }
        workers.extend(self.worker.as_ref().map(Rc::downgrade));
        WORKERS.set(workers);
    }
}

fn start(bytes: Vec<u8>) -> Result<Worker<Envoy>, config::Error> {
    let settings = Settings::parse(&bytes)?;
    let id = ConfigId::of(&bytes);
    drop(bytes);
    let config = Config::compile(&settings, &|name| std::env::var(name).ok())?;
    let mut random = [0; 16];
    getrandom::fill(&mut random).map_err(|error| {
        config::Error::new(
            format!("the proxy did not provide random bytes: {error}"),
            "use Envoy 1.36 or later",
        )
    })?;

    let envoy = Envoy::new();
    let plugin = host::property(&["plugin_name"]).unwrap_or_default();
    let mut warnings = config::logged_warnings(&settings, envoy.now());
    if settings.routes.len() <= MOST_ROUTES_COMPARED {
        warnings.extend(config::unreachable_routes(&config));
    }
    let engine = Engine::in_vm(&VM.with(Rc::clone), id, config, &plugin, random, &envoy);
    let verifier =
        if engine.uses_host_verifier() { "Envoy's verify_signature" } else { "the portable verifier" };
    let mut lines = vec![(
        LogLevel::Info,
        format!("version {} (commit {COMMIT}) uses {verifier}", env!("CARGO_PKG_VERSION")),
    )];
    lines.extend(warnings.iter().take(MOST_WARNINGS).map(|warning| (LogLevel::Warn, warning.to_string())));
    if warnings.len() > MOST_WARNINGS {
        lines.push((LogLevel::Warn, format!("`claimgate check` shows all {} warnings", warnings.len())));
    }
    log_once(&envoy, &plugin, &lines);
    Ok(Worker::new(engine, envoy))
}

/// Every thread loads the configuration. The first to come with these lines logs them.
fn log_once(envoy: &Envoy, plugin: &str, lines: &[(LogLevel, String)]) {
    let key = format!("claimgate/1/logged/{plugin}");
    let text: Vec<u8> = lines.iter().flat_map(|(_, line)| line.bytes()).collect();
    if envoy.get(&key).is_none_or(|logged| logged.value != text) {
        envoy.set(&key, &text, Guard::Always);
        lines.iter().for_each(|(level, line)| log(*level, line));
    }
}

impl Context for Root {
    fn on_http_call_response(&mut self, token: u32, headers: usize, body_bytes: usize, _: usize) {
        self.with_worker(|worker| worker.on_response(token, |most| callout::read(headers, body_bytes, most)));
    }
}

impl RootContext for Root {
    /// This also runs in a throw-away VM whose calls are cancelled, so fetching waits for the first tick.
    fn on_configure(&mut self, bytes: usize) -> bool {
        match start(buffer(BufferType::PluginConfiguration, bytes)) {
            Ok(worker) => {
                self.worker = Some(Rc::new(RefCell::new(worker)));
                true
            }
            Err(error) => {
                log(LogLevel::Error, &format!("the configuration is rejected: {error}"));
                false
            }
        }
    }

    fn on_tick(&mut self) {
        self.with_worker(Worker::on_tick);
        if !self.has_ticked {
            self.has_ticked = true;
            self.retire_replaced();
        }
    }

    fn create_http_context(&self, id: u32) -> Option<Box<dyn HttpContext>> {
        Some(Box::new(Stream::new(id, self.worker.clone())))
    }

    fn get_type(&self) -> Option<ContextType> {
        Some(ContextType::HttpContext)
    }
}

impl Drop for Root {
    fn drop(&mut self) {
        self.with_worker(Worker::abandon_fetches);
    }
}
