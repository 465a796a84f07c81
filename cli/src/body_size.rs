//! The largest request body that the filter reads. Envoy has to buffer all of it, or it answers 413.

use claimgate_core::{
    config::{Settings, settings::Switch},
    limits::{FHIR_SEARCH_BODY_BYTES, MCP_BODY_BYTES},
};

/// Returns `None` if no route reads a body.
pub fn largest_read(settings: &Settings) -> Option<usize> {
    if settings.routes.iter().any(|route| route.mcp.is_some()) {
        return Some(MCP_BODY_BYTES);
    }
    let has_fhir = settings.routes.iter().any(|route| !matches!(route.fhir, Switch::Off));
    has_fhir.then_some(FHIR_SEARCH_BODY_BYTES)
}
