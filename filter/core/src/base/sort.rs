//! One sort for the whole module.
//!
//! The standard sort is compiled again for each type and comparison, and each copy adds about 9 KB to the module.
//! Here it sorts positions through a `dyn` comparison, so all callers share one copy.

use std::cmp::Ordering;

/// Items that compare as equal keep their order.
pub fn sorted_by<T>(items: impl IntoIterator<Item = T>, compare: impl Fn(&T, &T) -> Ordering) -> Vec<T> {
    let mut items: Vec<_> = items.into_iter().map(Some).collect();
    let positions = sorted_positions(items.len(), &|a, b| match (items.get(a), items.get(b)) {
        (Some(Some(a)), Some(Some(b))) => compare(a, b),
        _ => Ordering::Equal,
    });
    positions.into_iter().filter_map(|position| items.get_mut(position)?.take()).collect()
}

fn sorted_positions(count: usize, compare: &dyn Fn(usize, usize) -> Ordering) -> Vec<usize> {
    let mut positions: Vec<_> = (0..count).collect();
    positions.sort_unstable_by(|&a, &b| compare(a, b).then(a.cmp(&b)));
    positions
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(256))]

        #[test]
        fn agrees_with_the_standard_stable_sort(mut items in prop::collection::vec((0..5u8, any::<u8>()), 0..80)) {
            let sorted = sorted_by(items.clone(), |a, b| a.0.cmp(&b.0));
            items.sort_by_key(|item| item.0);
            prop_assert_eq!(sorted, items);
        }
    }
}
