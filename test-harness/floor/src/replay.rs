//! The host calls that an admitted request needs, with arguments that were worked out in advance.

use std::{cell::Cell, hint::black_box, rc::Rc};

use proxy_wasm::{
    hostcalls,
    traits::{Context, HttpContext},
    types::{Action, MapType, MetricType, Status},
};

#[derive(serde::Deserialize)]
pub struct Calls {
    /// The arguments of `verify_signature`, for new tokens. They take turns.
    verify: Vec<Vec<u8>>,
    #[serde(skip)]
    turn: Cell<usize>,
    remove: Vec<String>,
    add: Vec<(String, String)>,
    audit: String,
    #[serde(skip)]
    counters: [u32; 2],
}

impl Calls {
    pub fn parse(json: &[u8]) -> Option<Self> {
        let define = |name| hostcalls::define_metric(MetricType::Counter, name).ok();
        let counters = [define("claimgate_signatures_floor")?, define("floor_allowed")?];
        Some(Self { counters, ..serde_json::from_slice(json).ok()? })
    }

    fn make(&self) -> Result<(), Status> {
        let [verified, allowed] = self.counters;
        black_box(hostcalls::get_map_bytes(MapType::HttpRequestHeaders)?);
        black_box(hostcalls::get_current_time()?);
        if let Some(arguments) = self.verify.get(self.turn.get()) {
            self.turn.set((self.turn.get() + 1) % self.verify.len());
            let result = hostcalls::call_foreign_function("verify_signature", Some(arguments))?;
            if result.is_some_and(|result| result.starts_with(&[0x08, 0x01])) {
                hostcalls::increment_metric(verified, 1)?;
            }
        }
        hostcalls::increment_metric(allowed, 1)?;
        for name in &self.remove {
            hostcalls::remove_map_value(MapType::HttpRequestHeaders, name)?;
        }
        for (name, value) in &self.add {
            hostcalls::add_map_value(MapType::HttpRequestHeaders, name, value)?;
        }
        hostcalls::set_property(vec!["claimgate.audit"], Some(self.audit.as_bytes()))
    }
}

pub struct Replay(pub Rc<Calls>);

impl Context for Replay {}

impl HttpContext for Replay {
    fn on_http_request_headers(&mut self, _: usize, _: bool) -> Action {
        if self.0.make().is_err() {
            self.send_http_response(500, Vec::new(), None);
        }
        Action::Continue
    }
}
