use super::*;
use crate::base::host::MemoryStore;

const START: Millis = 1_000_000;

/// The places of so many sessions that share one slot.
fn neighbours(count: usize) -> Vec<RefreshStore> {
    let all = (0_u32..).map(|id| RefreshStore::of("tag", &id.to_le_bytes()));
    all.filter(|place| place.slot_key.ends_with("/7")).take(count).collect()
}

fn lease(store: &MemoryStore, place: &RefreshStore, now: Millis) -> bool {
    place.update(store, now, &|entry| {
        (entry.answer_expected_by, entry.next_call_at) = (now + SECOND, now + MINUTE);
        true
    })
}

fn record(store: &MemoryStore, place: &RefreshStore, now: Millis, bytes: usize, is_collected: bool) -> bool {
    place.update(store, now, &|entry| {
        entry.release_lease();
        (entry.result, entry.generation, entry.is_collected) = (vec![1; bytes], 1, is_collected);
        true
    })
}

fn refresh(store: &MemoryStore, place: &RefreshStore, now: Millis, bytes: usize, is_collected: bool) -> bool {
    let is_leased = lease(store, place, now);
    assert!(
        !is_leased || record(store, place, now, bytes, is_collected),
        "a lease had no room for its result"
    );
    is_leased
}

fn slot_sizes(store: &MemoryStore) -> Vec<usize> {
    store.keys().iter().map(|key| store.get(key).unwrap().value.len()).collect()
}

#[test]
fn a_burst_or_a_stream_of_large_sessions_finds_room() {
    // The number of sessions, the size of their results, and the time between two of them.
    for (count, bytes, interval) in [(1000, 15_000, 0), (500, MAX_RESULT_BYTES, 0), (6000, 6000, 5)] {
        let store = MemoryStore::default();
        let refused = (0..count).filter(|id: &u64| {
            !refresh(&store, &RefreshStore::of("tag", &id.to_le_bytes()), START + id * interval, bytes, true)
        });
        assert_eq!(refused.count(), 0, "{count} sessions of {bytes} bytes");
    }
}

#[test]
fn the_number_of_slots_and_the_size_of_each_are_bounded() {
    let store = MemoryStore::default();
    for id in 0..10_000_u32 {
        refresh(&store, &RefreshStore::of("tag", &id.to_le_bytes()), START, 1, false);
    }
    assert_eq!(store.keys().len(), 1024);

    for (bytes, expected) in [(1, 104), (3000, 27), (MAX_RESULT_BYTES, 5)] {
        let store = MemoryStore::default();
        let taken =
            neighbours(110).iter().filter(|place| refresh(&store, place, START, bytes, false)).count();
        assert_eq!(taken, expected);
        assert!(slot_sizes(&store)[0] <= MAX_SLOT_BYTES);
    }
}

#[test]
fn every_lease_has_room_for_the_largest_result_however_slow_its_call() {
    let (store, places) = (MemoryStore::default(), neighbours(6));
    assert!(places[..5].iter().all(|place| lease(&store, place, START)));
    let late = START + MINUTE - 1;
    assert!(!lease(&store, &places[5], late));
    assert!(places[..5].iter().all(|place| record(&store, place, late, MAX_RESULT_BYTES, false)));
    assert!(slot_sizes(&store)[0] <= MAX_SLOT_BYTES);
}

#[test]
fn a_full_slot_gives_up_a_collected_result_first_and_remembers_that() {
    let (store, places) = (MemoryStore::default(), neighbours(6));
    for (index, place) in places[..5].iter().enumerate() {
        assert!(refresh(&store, place, START, MAX_RESULT_BYTES, index >= 2));
    }
    assert!(!lease(&store, &places[5], START + MIN_GRACE_PERIOD - 1));
    let now = START + MIN_GRACE_PERIOD;
    assert!(lease(&store, &places[5], now));
    let evicted: Vec<_> = places.iter().map(|place| place.read(&store).has_evicted_result(0, now)).collect();
    assert_eq!(evicted, [false, false, true, false, false, false]);
    let entry = places[2].read(&store);
    assert!(!entry.has_evicted_result(1, now) && !entry.has_evicted_result(0, START + GRACE_PERIOD));
}

#[test]
fn a_result_that_nobody_took_outlasts_other_refreshes_for_a_day() {
    let (store, places) = (MemoryStore::default(), neighbours(30));
    refresh(&store, &places[0], START, 20_000, false);
    for (hour, place) in (1..).zip(&places[1..]) {
        assert!(refresh(&store, place, START + hour * 60 * MINUTE, 20_000, true));
        assert_eq!(places[0].read(&store).result.is_empty(), hour >= 24, "hour {hour}");
    }
    assert!(slot_sizes(&store)[0] < 21_000);
}

#[test]
fn results_that_nobody_took_make_room_after_the_grace_period() {
    let (store, places) = (MemoryStore::default(), neighbours(6));
    assert!(places[..5].iter().all(|place| refresh(&store, place, START, MAX_RESULT_BYTES, false)));
    assert!(!lease(&store, &places[5], START + GRACE_PERIOD - 1));
    assert!(lease(&store, &places[5], START + GRACE_PERIOD));
    assert_eq!(places[..5].iter().filter(|place| place.read(&store).result.is_empty()).count(), 1);
}

#[test]
fn a_lease_ends_with_its_call_or_when_the_clock_steps_back() {
    let (store, place) = (MemoryStore::default(), RefreshStore::of("tag", b"id"));
    lease(&store, &place, START);
    let is_leased = |now| place.read(&store).is_leased(now);
    assert_eq!([START - SECOND, START + MINUTE - 1].map(is_leased), [true; 2]);
    assert_eq!([START - MINUTE, START + MINUTE].map(is_leased), [false; 2]);
}
