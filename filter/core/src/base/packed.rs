//! Rows with a hash index, held as plain bytes in pages.
//!
//! One worker packs a long list, and the others use a copy of its pages as they are, without parsing. Pages are
//! of one modest size, so those of a replaced list make room for the next.

use prost::encoding::{decode_varint, encode_varint};
use siphasher::sip::SipHasher13;

/// A row starts within so many bytes of its page's start.
const PAGE_BYTES: usize = 256 * 1024;
const PAGE_SLOTS: usize = PAGE_BYTES / size_of::<u32>();

/// A row's fields, each of which may be absent.
pub type Row<'a, const N: usize> = [Option<&'a [u8]>; N];

/// Collects rows of `N` fields. A row can be looked up by each of its first `KEYS` fields.
#[derive(Default)]
pub struct Packer<const N: usize, const KEYS: usize> {
    pages: Vec<Vec<u8>>,
    keys: usize,
}

/// Reports that two rows have the same key.
pub struct DuplicateKey<'a> {
    /// This is the number of the later row.
    pub row: usize,
    pub field: usize,
    pub key: &'a [u8],
}

impl<const N: usize, const KEYS: usize> Packer<N, KEYS> {
    pub fn push(&mut self, row: Row<'_, N>) {
        let mut page = self.pages.pop_if(|page| page.len() < PAGE_BYTES).unwrap_or_default();
        for field in row {
            encode_varint(field.map_or(0, |bytes| bytes.len() as u64 + 1), &mut page);
            page.extend_from_slice(field.unwrap_or_default());
        }
        if page.len() >= PAGE_BYTES {
            page.shrink_to_fit();
        }
        self.pages.push(page);
        self.keys += row.iter().take(KEYS).flatten().count();
    }

    /// Of rows with one key, the last is the one that is found.
    pub fn finish(self, on_duplicate: &mut dyn FnMut(DuplicateKey<'_>)) -> Packed<N> {
        let slots = self.keys + self.keys / 4 + 1;
        let mut index: Vec<_> = (0..slots)
            .step_by(PAGE_SLOTS)
            .map(|start| vec![0; size_of::<u32>() * PAGE_SLOTS.min(slots - start)])
            .collect();
        for (row, (offset, fields)) in rows::<N>(&self.pages).enumerate() {
            for (field, key) in fields.into_iter().enumerate().take(KEYS) {
                let Some(key) = key else { continue };
                let Some(probe) = HashIndex::<N> { rows: &self.pages, index: &index }.probe(field, key)
                else {
                    continue;
                };
                // Another key of the same row can have the same tag. Its slot then serves both keys.
                if probe.occupant.is_some_and(|(occupant, _)| occupant != offset) {
                    on_duplicate(DuplicateKey { row, field, key });
                }
                let (slot, value) = (probe.slot, probe.tag | (offset as u32 + 1));
                let page = index.get_mut(slot / PAGE_SLOTS);
                if let Some(bytes) = page.and_then(|page| page.as_chunks_mut().0.get_mut(slot % PAGE_SLOTS)) {
                    *bytes = value.to_le_bytes();
                }
            }
        }
        Packed { rows: self.pages, index }
    }
}

pub struct Packed<const N: usize> {
    rows: Vec<Vec<u8>>,
    index: Vec<Vec<u8>>,
}

impl<const N: usize> Packed<N> {
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    pub fn get(&self, field: usize, key: &[u8]) -> Option<Row<'_, N>> {
        let probe = (!self.is_empty())
            .then(|| HashIndex { rows: &self.rows, index: &self.index }.probe(field, key))??;
        probe.occupant.map(|(_, row)| row)
    }

    pub fn rows(&self) -> impl Iterator<Item = Row<'_, N>> {
        rows(&self.rows).map(|(_, row)| row)
    }

    /// An empty page ends the rows, and another the index.
    pub fn pages(&self) -> impl Iterator<Item = &[u8]> {
        [&self.rows, &self.index]
            .into_iter()
            .flat_map(|pages| pages.iter().map(Vec::as_slice).chain([&[][..]]))
    }

    /// Reads back exactly the pages that [`Packed::pages`] gave. Returns `None` if some are missing.
    pub fn open(pages: &mut dyn Iterator<Item = Vec<u8>>) -> Option<Self> {
        let mut up_to_empty = || {
            let mut taken = Vec::new();
            loop {
                match pages.next()? {
                    page if page.is_empty() => return Some(taken),
                    page => taken.push(page),
                }
            }
        };
        Some(Self { rows: up_to_empty()?, index: up_to_empty()? })
    }
}

/// The index is a table with linear probing. A slot is zero, or holds a row's offset plus one. The bits
/// above that hold a tag from the key's hash, so that a lookup seldom has to read another row.
struct HashIndex<'a, const N: usize> {
    rows: &'a [Vec<u8>],
    index: &'a [Vec<u8>],
}

/// The slot that a key has, or would get.
struct Probe<'a, const N: usize> {
    slot: usize,
    tag: u32,
    /// If the key is present, this is its row's offset and the row.
    occupant: Option<(usize, Row<'a, N>)>,
}

impl<'a, const N: usize> HashIndex<'a, N> {
    fn probe(&self, field: usize, key: &[u8]) -> Option<Probe<'a, N>> {
        let (last, full) = self.index.split_last()?;
        let slots = full.len() * PAGE_SLOTS + last.len() / size_of::<u32>();
        let offset_bits = u32::MAX.checked_shr(((self.rows.len() * PAGE_BYTES) as u32).leading_zeros())?;
        // The hash has no secret key, because every worker must get the same one. Only the operator adds rows.
        let hash = SipHasher13::new_with_keys(field as u64, 0).hash(key);
        let (start, tag) = ((hash as u32 as usize).checked_rem(slots)?, (hash >> 32) as u32 & !offset_bits);
        for slot in (start..slots).chain(0..start) {
            let value =
                u32::from_le_bytes(*self.index.get(slot / PAGE_SLOTS)?.as_chunks().0.get(slot % PAGE_SLOTS)?);
            if value == 0 {
                return Some(Probe { slot, tag, occupant: None });
            } else if value & !offset_bits == tag {
                let offset = ((value & offset_bits) as usize).checked_sub(1)?;
                let row: Row<'a, N> =
                    read(&mut self.rows.get(offset / PAGE_BYTES)?.get(offset % PAGE_BYTES..)?)?;
                if row.get(field) == Some(&Some(key)) {
                    return Some(Probe { slot, tag, occupant: Some((offset, row)) });
                }
            }
        }
        None
    }
}

/// Returns each row with its offset.
fn rows<const N: usize>(pages: &[Vec<u8>]) -> impl Iterator<Item = (usize, Row<'_, N>)> {
    pages.iter().enumerate().flat_map(|(number, page)| {
        let mut rest = page.as_slice();
        std::iter::from_fn(move || Some((number * PAGE_BYTES + page.len() - rest.len(), read(&mut rest)?)))
    })
}

fn read<'a, const N: usize>(rest: &mut &'a [u8]) -> Option<Row<'a, N>> {
    let mut row = [None; N];
    for field in &mut row {
        if let Some(length) = usize::try_from(decode_varint(rest).ok()?).ok()?.checked_sub(1) {
            *field = Some(rest.split_off(..length)?);
        }
    }
    Some(row)
}

#[cfg(test)]
mod tests;
