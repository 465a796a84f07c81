//! Searches bytes sixteen at a time, for the patterns that `memchr` has no function for.
//!
//! The JSON scanner spends most of its time in [`ByteClass`], and the bound on a path's cost rests on
//! [`contains_either`].

use wide::u8x16;

/// The bytes from `least` to `most`, with up to two exceptions.
#[derive(Clone, Copy)]
pub struct ByteClass {
    least: u8,
    most: u8,
    except: [u8; 2],
}

impl ByteClass {
    pub const DIGIT: Self = Self { least: b'0', most: b'9', except: [0; 2] };
    pub const VISIBLE: Self = Self { least: b'!', most: b'~', except: [0; 2] };
    /// The bytes that need no escape in a JSON string.
    pub const UNESCAPED: Self = Self { least: b' ', most: u8::MAX, except: *b"\"\\" };

    pub const fn visible_except(except: [u8; 2]) -> Self {
        Self { except, ..Self::VISIBLE }
    }

    pub fn has(self, byte: u8) -> bool {
        let [a, b] = self.except;
        (byte.wrapping_sub(self.least) <= self.most - self.least) & (byte != a) & (byte != b)
    }

    /// Returns a bit for each byte that is not in the class.
    fn mismatches(self, bytes: [u8; 16]) -> u32 {
        let ([a, b], bytes) = (self.except, u8x16::from(bytes));
        let within = bytes.max(u8x16::splat(self.least)).min(u8x16::splat(self.most)).simd_eq(bytes);
        (!within | bytes.simd_eq(u8x16::splat(a)) | bytes.simd_eq(u8x16::splat(b))).to_bitmask()
    }

    /// Counts the leading bytes that are in the class.
    pub fn span(self, bytes: &[u8]) -> usize {
        let Some(last) = bytes.last_chunk() else { return self.short_span(bytes) };
        // The last step overlaps the one before.
        self.first_mismatch(bytes.as_chunks().0).unwrap_or_else(|| {
            bytes.len() - 16 + (self.mismatches(*last) | 1 << 16).trailing_zeros() as usize
        })
    }

    /// Gives the same as `span`. It suits the scanner, whose strings end well before the text does.
    pub fn span_within(self, bytes: &[u8]) -> usize {
        self.first_mismatch(bytes.as_chunks().0).unwrap_or_else(|| self.span(bytes))
    }

    fn first_mismatch(self, steps: &[[u8; 16]]) -> Option<usize> {
        let mut at = 0;
        for step in steps {
            match self.mismatches(*step) {
                0 => at += 16,
                mismatches => return Some(at + mismatches.trailing_zeros() as usize),
            }
        }
        None
    }

    /// Tests fewer than sixteen bytes in one step, by loading their start and their end side by side.
    fn short_span(self, bytes: &[u8]) -> usize {
        let (half, start, end) = if let (Some(start), Some(end)) = (bytes.first_chunk(), bytes.last_chunk()) {
            (8, u64::from_le_bytes(*start), u64::from_le_bytes(*end))
        } else if let (Some(start), Some(end)) = (bytes.first_chunk(), bytes.last_chunk()) {
            (4, u32::from_le_bytes(*start).into(), u32::from_le_bytes(*end).into())
        } else {
            return bytes.iter().take_while(|byte| self.has(**byte)).count();
        };
        let mismatches = self.mismatches((u128::from(end) << 64 | u128::from(start)).to_le_bytes());
        let of_half = |bits: u32| bits & ((1 << half) - 1);
        let in_place = of_half(mismatches) | of_half(mismatches >> 8) << (bytes.len() - half);
        bytes.len().min(in_place.trailing_zeros() as usize)
    }

    pub fn has_all(self, bytes: &[u8]) -> bool {
        self.span(bytes) == bytes.len()
    }
}

/// Whether the bytes hold a sequence of which each byte is that of `one` or of `other`, such as `%2f` and `%2F`.
///
/// A client chooses the bytes, so the time must not depend on them. `memmem` slows down on many near matches.
pub fn contains_either<const N: usize>(bytes: &[u8], one: &[u8; N], other: &[u8; N]) -> bool {
    let mut rest = bytes;
    while let Some(step) = rest.get(..16 + N - 1) {
        let mut matches = u8x16::splat(u8::MAX);
        for (offset, (&a, &b)) in one.iter().zip(other).enumerate() {
            let shifted =
                step.get(offset..).and_then(<[u8]>::first_chunk).map_or(u8x16::ZERO, |own| (*own).into());
            matches &= shifted.simd_eq(u8x16::splat(a)) | shifted.simd_eq(u8x16::splat(b));
        }
        if matches.to_bitmask() != 0 {
            return true;
        }
        rest = rest.get(16..).unwrap_or_default();
    }
    rest.windows(N).any(|window| window.iter().zip(one).zip(other).all(|((own, a), b)| own == a || own == b))
}

pub fn contains<const N: usize>(bytes: &[u8], sequence: &[u8; N]) -> bool {
    contains_either(bytes, sequence, sequence)
}

/// Gives what the standard `split` gives, which looks at one byte at a time.
pub fn split(bytes: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    let mut rest = Some(bytes);
    std::iter::from_fn(move || {
        let bytes = rest?;
        let end = memchr::memchr(separator, bytes).unwrap_or(bytes.len());
        rest = bytes.get(end + 1..);
        bytes.get(..end)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sequence_is_found_at_every_position_and_only_whole() {
        for (before, after) in (0..40).flat_map(|before| (0..20).map(move |after| (before, after))) {
            for (middle, expected) in
                [("%2f", true), ("%2F", true), ("%2", false), ("%3f", false), ("x2f", false)]
            {
                let text = format!("{}{middle}{}", "%".repeat(before), "2".repeat(after));
                assert_eq!(contains_either(text.as_bytes(), b"%2f", b"%2F"), expected, "{text}");
            }
        }
    }

    /// Every byte in every place, for each way in which a length is stepped through.
    #[test]
    fn a_span_ends_at_the_first_byte_outside_its_class() {
        type Has = fn(u8) -> bool;
        let classes: [(ByteClass, Has); 4] = [
            (ByteClass::DIGIT, |byte| byte.is_ascii_digit()),
            (ByteClass::VISIBLE, |byte| byte.is_ascii_graphic()),
            (ByteClass::visible_except(*b"%,"), |byte| byte.is_ascii_graphic() && !b"%,".contains(&byte)),
            (ByteClass::UNESCAPED, |byte| byte >= b' ' && !b"\"\\".contains(&byte)),
        ];
        for length in 0..=35 {
            for (place, byte) in (0..length).flat_map(|place| (0..=u8::MAX).map(move |byte| (place, byte))) {
                let mut bytes = vec![b'7'; length];
                (bytes[place], bytes[length - 1]) = (byte, byte);
                for (class, has) in classes {
                    let span = if has(byte) { length } else { place };
                    assert_eq!([class.span(&bytes), class.span_within(&bytes)], [span; 2]);
                }
                assert!(split(&bytes, byte).eq(bytes.split(|own| *own == byte)));
            }
        }
    }
}
