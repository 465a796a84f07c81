//! A model of Envoy's rate-limit service. `make interop` runs the real one.

use std::collections::HashMap;

use prost::Message;

use crate::{
    outbound::{Answer, Call, Response},
    state::fleet::UNITS,
    time::Millis,
};

/// Enough of a request for the model: each descriptor stays bytes, which end in its key and its value.
#[derive(Message)]
struct Asked {
    #[prost(bytes = "vec", repeated, tag = 2)]
    descriptors: Vec<Vec<u8>>,
    #[prost(uint64, tag = 3)]
    hits: u64,
}

#[derive(Message)]
struct Status {
    #[prost(uint64, tag = 1)]
    first: u64,
    #[prost(message, optional, boxed, tag = 2)]
    limit: Option<Box<Numbers>>,
    #[prost(uint64, tag = 3)]
    remaining: u64,
    #[prost(message, optional, tag = 4)]
    reset: Option<Numbers>,
}

#[derive(Message)]
struct Numbers {
    #[prost(uint64, tag = 1)]
    first: u64,
    #[prost(uint64, tag = 2)]
    second: u64,
}

#[derive(Message)]
struct Told {
    #[prost(message, repeated, tag = 2)]
    statuses: Vec<Status>,
}

#[derive(Default)]
pub struct RateLimitService {
    /// The hits of each descriptor in each window.
    pub counts: HashMap<(Vec<u8>, u64), u64>,
}

impl RateLimitService {
    pub fn serve(&mut self, call: &Call, now: Millis) -> Answer {
        let (asked, now) = (Asked::decode(&call.frame.as_ref().unwrap()[5..]).unwrap(), now / 1000);
        let mut status = |descriptor: Vec<u8>| {
            let key = String::from_utf8_lossy(&descriptor[4..4 + usize::from(descriptor[3])]).into_owned();
            let (limit, unit) = key.split_once("_per_").unwrap();
            let place = UNITS.iter().position(|known| known.name == unit).unwrap();
            let (limit, length): (u64, _) = (limit.parse().unwrap(), UNITS[place].length / 1000);
            let count = self.counts.entry((descriptor, now / length)).or_default();
            *count += asked.hits;
            Status {
                first: if *count > limit { 2 } else { 1 },
                limit: Some(Box::new(Numbers { first: limit, second: [1, 2, 3, 4, 7, 5, 6][place] })),
                remaining: limit.saturating_sub(*count),
                reset: Some(Numbers { first: length - now % length, second: 0 }),
            }
        };
        let message =
            Told { statuses: asked.descriptors.iter().cloned().map(&mut status).collect() }.encode_to_vec();
        let body = [&[0][..], &(message.len() as u32).to_be_bytes(), &message].concat();
        Ok(Response { status: 200, cache_control: String::new(), body })
    }
}
