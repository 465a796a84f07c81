//! HTTP calls through Envoy's clusters.

use std::time::Duration;

use claimgate_core::outbound::{Call, CallError, Endpoint, Response};
use proxy_wasm::{
    hostcalls,
    types::{BufferType, MapType, Status},
};

/// Returns the token that the response will come with.
pub fn dispatch(call: &Call) -> Result<u32, CallError> {
    let Endpoint { url, cluster } = &call.endpoint;
    let authority = url.authority();
    let mut headers = vec![
        (":method", call.method()),
        (":scheme", url.scheme()),
        (":authority", &authority),
        (":path", &url.target),
    ];
    headers.extend(call.headers());
    let body = call.body.as_deref().map(str::as_bytes);
    hostcalls::dispatch_http_call(cluster, headers, body, Vec::new(), Duration::from_millis(call.timeout))
        .map_err(|status| match status {
            Status::BadArgument => CallError::UnknownCluster(cluster.clone()),
            _ => CallError::NoHealthyHost(cluster.clone()),
        })
}

/// The sizes that Envoy reports with a response.
#[derive(Clone, Copy)]
pub struct Arrival {
    pub token: u32,
    pub headers: usize,
    pub body_bytes: usize,
}

impl Arrival {
    /// Works only inside the response's callback, and before the effective context is changed.
    pub fn read(self, most_bytes: usize) -> Result<Response, CallError> {
        // After a reset there is no header map, and asking for a header would panic.
        if self.headers == 0 {
            return Err(CallError::Reset);
        }
        if self.body_bytes > most_bytes {
            return Err(CallError::TooLarge(most_bytes));
        }
        let header = |name| {
            let value = hostcalls::get_map_value_bytes(MapType::HttpCallResponseHeaders, name).ok().flatten();
            String::from_utf8_lossy(&value.unwrap_or_default()).into_owned()
        };
        Ok(Response {
            status: header(":status").parse().unwrap_or_default(),
            cache_control: header("cache-control"),
            body: buffer(BufferType::HttpCallResponseBody, self.body_bytes),
        })
    }
}

pub fn buffer(kind: BufferType, bytes: usize) -> Vec<u8> {
    (bytes > 0).then(|| hostcalls::get_buffer(kind, 0, bytes).ok().flatten()).flatten().unwrap_or_default()
}
