//! Compares credentials.

use subtle::ConstantTimeEq;
use wide::u8x16;

/// Takes the same time wherever the difference is, sixteen bytes at a step.
pub fn is_same(a: &[u8], b: &[u8]) -> bool {
    let (Some(a_end), Some(b_end)) = (a.last_chunk(), b.last_chunk()) else { return a.ct_eq(b).into() };
    let differ = |a: &[u8; 16], b: &[u8; 16]| u8x16::from(*a) ^ u8x16::from(*b);
    let steps = a.as_chunks().0.iter().zip(b.as_chunks().0);
    let differences = steps.fold(differ(a_end, b_end), |all, (a, b)| all | differ(a, b));
    a.len() == b.len() && bool::from(differences.simd_ne(u8x16::ZERO).to_bitmask().ct_eq(&0))
}

#[cfg(test)]
mod tests {
    use super::is_same;

    #[test]
    fn differences_never_cancel_out() {
        for length in 2..50 {
            let (zeros, ones) = (vec![0; length], vec![1; length]);
            assert!(is_same(&ones, &ones) && !is_same(&zeros, &ones) && !is_same(&zeros, &zeros[1..]));
            for place in 0..length {
                let mut other = zeros.clone();
                other[place] = 1;
                assert!(!is_same(&zeros, &other));
            }
        }
    }
}
