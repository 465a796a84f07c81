//! A worker's outbound calls: those that wait to be dispatched, and those that wait for their answers.

use std::collections::BTreeMap;

use crate::{
    state::remote::Fetch,
    verdict::{Completion, Host, OutboundCall},
};

pub enum CallInFlight {
    Fetch(Box<Fetch>),
    /// `request` is the request that started the call, if one did.
    Call {
        request: Option<u32>,
        max_bytes: usize,
        completion: Completion,
    },
}

#[derive(Default)]
pub struct Calls {
    queued: Vec<(Option<u32>, OutboundCall)>,
    /// The key is the token that the answer will come with.
    in_flight: BTreeMap<u32, CallInFlight>,
}

impl Calls {
    pub fn queue(&mut self, request: Option<u32>, call: OutboundCall) {
        self.queued.push((request, call));
    }

    pub fn take_queued(&mut self) -> Vec<(Option<u32>, OutboundCall)> {
        std::mem::take(&mut self.queued)
    }

    pub fn insert(&mut self, token: u32, call: CallInFlight) {
        self.in_flight.insert(token, call);
    }

    pub fn remove(&mut self, token: u32) -> Option<CallInFlight> {
        self.in_flight.remove(&token)
    }

    /// Gives up all calls, and returns the fetches among them.
    pub fn abandon_all(&mut self, host: &dyn Host) -> Vec<Fetch> {
        for (_, call) in self.take_queued() {
            call.completion.abandon(host);
        }
        let mut fetches = Vec::new();
        for call in std::mem::take(&mut self.in_flight).into_values() {
            match call {
                CallInFlight::Fetch(fetch) => fetches.push(*fetch),
                CallInFlight::Call { completion, .. } => completion.abandon(host),
            }
        }
        fetches
    }

    /// How many calls there are, without the fetches.
    #[cfg(test)]
    pub fn len(&self) -> usize {
        let calls = self.in_flight.values().filter(|call| matches!(call, CallInFlight::Call { .. }));
        self.queued.len() + calls.count()
    }
}
