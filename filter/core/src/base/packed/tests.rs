use std::collections::HashMap;

use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

fn copied<const N: usize>(packed: &Packed<N>) -> Vec<Vec<u8>> {
    packed.pages().map(<[u8]>::to_vec).collect()
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn finds_what_a_map_finds(
        written in prop::collection::vec([prop::option::of("[ab]{0,3}"), prop::option::of("[ab]{0,3}"), prop::option::of(".{0,200}")], 0..30),
        others in prop::collection::vec("[abc]{0,3}", 10),
    ) {
        let rows: Vec<Row<'_, 3>> = written.iter().map(|row| row.each_ref().map(|field| field.as_deref().map(str::as_bytes))).collect();
        let (mut packer, mut map, mut expected, mut duplicates) = (Packer::<3, 2>::default(), HashMap::new(), Vec::new(), Vec::new());
        for (number, row) in rows.iter().enumerate() {
            packer.push(*row);
            for (field, key) in row.iter().enumerate().take(2).filter_map(|(field, key)| Some((field, (*key)?))) {
                expected.extend(map.insert((field, key), *row).map(|_| (number, field, key.to_vec())));
            }
        }
        let packed = packer.finish(&mut |DuplicateKey { row, field, key }| duplicates.push((row, field, key.to_vec())));
        let packed = Packed::<3>::open(&mut copied(&packed).into_iter()).unwrap();
        prop_assert_eq!(duplicates, expected);
        prop_assert_eq!(packed.is_empty(), rows.is_empty());
        prop_assert_eq!(&packed.rows().collect::<Vec<_>>(), &rows);
        for (field, key) in map.keys().copied().chain(others.iter().flat_map(|key| [0, 1, 2].map(|field| (field, key.as_bytes())))) {
            prop_assert_eq!(packed.get(field, key), map.get(&(field, key)).copied());
        }
    }

    #[test]
    fn pages_of_junk_give_no_row_but_one_with_the_key(pages in prop::collection::vec(prop::collection::vec(0..3u8, 0..12), 0..6)) {
        if let Some(packed) = Packed::<1>::open(&mut pages.into_iter()) {
            prop_assert!(packed.get(0, &[1]).is_none_or(|[key]| key == Some(&[1])));
            prop_assert!(packed.rows().count() < 72);
        }
    }
}

#[test]
fn a_long_list_spans_pages_and_opens_only_with_all_of_them() {
    let (keys, large) = ((0..100_000u32).map(u32::to_be_bytes), vec![7; 2 * PAGE_BYTES]);
    let value = |key: [u8; 4]| (key == [0, 0, 1, 0]).then_some(&large[..]);
    let mut packer = Packer::<2, 1>::default();
    keys.clone().for_each(|key| packer.push([Some(&key), value(key)]));
    let pages = copied(&packer.finish(&mut |_| panic!("no key is there twice")));
    assert_eq!(pages.len(), 4 + 1 + 2 + 1);
    assert_eq!(pages.iter().filter(|page| page.len() > PAGE_BYTES + 6).count(), 1);
    let packed = Packed::<2>::open(&mut pages.iter().cloned()).unwrap();
    assert!(keys.into_iter().all(|key| packed.get(0, &key) == Some([Some(&key), value(key)])));
    assert!(packed.get(0, &100_000u32.to_be_bytes()).is_none());
    assert!(
        (0..pages.len()).all(|count| Packed::<2>::open(&mut pages.iter().take(count).cloned()).is_none())
    );
}

/// About one row in 25,000 has two keys with the same slot and the same tag.
#[test]
fn a_rows_own_keys_never_clash() {
    for number in 0..150_000u32 {
        let key = number.to_le_bytes();
        let mut packer = Packer::<2, 2>::default();
        packer.push([Some(b"id"), Some(&key)]);
        let packed = packer.finish(&mut |_| panic!("{number} clashes"));
        assert!(packed.get(0, b"id").is_some() && packed.get(1, &key).is_some());
    }
}
