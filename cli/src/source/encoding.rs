//! Decodes UTF-8, and UTF-16 where the first bytes show it. No other encoding is guessed.

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("is not UTF-8: line {line} has the byte 0x{byte:02X}, which is not valid there")]
    NotUtf8 { line: usize, byte: u8 },
    #[error("is not valid UTF-16")]
    DamagedUtf16,
    #[error("is UTF-32 or a binary file")]
    NotText,
}

pub fn decode(bytes: &[u8]) -> Result<String, Error> {
    // JSON and YAML start with an ASCII character, so a zero beside it marks UTF-16 as well as a BOM does.
    let text = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, ..] => return Err(Error::NotText),
        [0xFF, 0xFE, ..] | [_, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xFE, 0xFF, ..] | [0, _, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes.to_vec()).map_err(|error| {
            let (good, bad) = bytes.split_at(error.utf8_error().valid_up_to());
            Error::NotUtf8 {
                line: good.iter().filter(|&&byte| byte == b'\n').count() + 1,
                byte: bad.first().copied().unwrap_or(0),
            }
        })?,
    };
    if text.contains('\0') {
        return Err(Error::NotText);
    }
    Ok(text.trim_start_matches('\u{FEFF}').to_owned())
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, Error> {
    let (pairs, []) = bytes.as_chunks() else { return Err(Error::DamagedUtf16) };
    char::decode_utf16(pairs.iter().copied().map(unit))
        .collect::<Result<_, _>>()
        .map_err(|_| Error::DamagedUtf16)
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    #[test]
    fn names_the_line_of_a_legacy_byte() {
        assert_eq!(decode(b"a: 1\nowner: M\xFCller\n"), Err(Error::NotUtf8 { line: 2, byte: 0xFC }));
        assert_eq!(decode(b"\xFF\xFEa\0b"), Err(Error::DamagedUtf16));
        assert_eq!(decode(b"\xFF\xFE\0\0a\0\0\0"), Err(Error::NotText));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn every_marked_encoding_gives_the_same_text(text in "[a-z#{]\\PC{0,40}", bom: bool) {
            let marked = format!("{}{text}", if bom { "\u{FEFF}" } else { "" });
            let units = || marked.encode_utf16();
            for bytes in [marked.clone().into_bytes(), units().flat_map(u16::to_le_bytes).collect(), units().flat_map(u16::to_be_bytes).collect()] {
                prop_assert_eq!(decode(&bytes), Ok(text.clone()));
            }
        }
    }
}
