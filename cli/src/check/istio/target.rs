//! The Istio service behind one outbound call.

use crate::{check::calls::OutboundCall, source::Node};

/// The host and the port in the name of a call's cluster, and the ServiceEntry that the file has for them.
pub struct Target<'a> {
    pub call: &'a OutboundCall,
    pub host: &'a str,
    pub port: u16,
    pub entry: Option<&'a Node>,
    /// Whether `render` made up the host name. Only the rendered ServiceEntry can provide such a host.
    pub is_synthetic: bool,
}

impl<'a> Target<'a> {
    pub fn addresses(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.entry.into_iter().flat_map(|it| it.list("spec.endpoints")).filter_map(|it| it.text("address"))
    }
}
