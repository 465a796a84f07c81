use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

const PATH: &str = r"/(a|bc|/|/|/|\.|\.\.|%2e|%2E|%252e|%2f|%5C|\\|;|%3B|%25|%|2e|#|%00|%41){0,9}";

fn repeated(unit: &str, length: usize) -> Vec<u8> {
    format!("/files/{}", unit.repeat((length - 7) / unit.len())).into_bytes()
}

/// Resolves dot segments with a list of segments, which is how RFC 3986 describes it.
fn resolved(path: &str) -> String {
    let mut kept = Vec::new();
    for segment in path.split('/').skip(1) {
        match segment {
            "." => {}
            ".." => drop(kept.pop()),
            name => kept.push(name),
        }
    }
    kept.extend((path.ends_with("/.") || path.ends_with("/..")).then_some(""));
    kept.iter().flat_map(|segment| ["/", segment]).collect()
}

proptest! {
    #![proptest_config(seeded(4000))]

    #[test]
    fn a_rewrite_that_is_skipped_would_have_changed_nothing(path in PATH) {
        let path = path.as_bytes();
        for rewrite in &rewrites::ALL {
            if is_plain(path) || !(rewrite.applies)(path) {
                prop_assert_eq!((rewrite.apply)(path), path);
            }
        }
    }

    #[test]
    fn dot_segments_are_resolved_as_with_a_list_of_segments(path in r"(/(a|\.|\.\.|\.\.\.|a\.|)){1,7}") {
        prop_assert_eq!(rewrites::resolve_dots(path.as_bytes()), resolved(&path).into_bytes());
    }

    #[test]
    fn every_reading_has_the_fixed_start(start in "(/[ab]){0,3}", rest in PATH) {
        let path = format!("{start}{rest}").into_bytes();
        let fixed: Vec<_> = fixed_start(&path).collect();
        if let Readings::Listed(others) = Readings::of(&path) {
            for other in others {
                let segments: Vec<_> = split(&other, b'/').skip(1).collect();
                prop_assert!(segments.starts_with(&fixed), "{}", String::from_utf8_lossy(&other));
            }
        }
    }
}

#[test]
fn no_path_has_more_rewritten_than_the_limit() {
    for unit in ["/a/%2e%2e/b;c//d%5c%252e", "a%2Fb;c=d//", "%25252525252e/.", "\\;%3b%2f%00"] {
        for length in [100, 400, 1500, 6000, limits::PATH_BYTES] {
            let mut rewritten = 0;
            let readings = Readings::counting(&repeated(unit, length), &mut rewritten);
            assert!((1..=limits::PATH_REWRITTEN_BYTES).contains(&rewritten), "{unit}: {rewritten}");
            assert!(length < limits::PATH_BYTES || matches!(readings, Readings::TooLong), "{unit}");
        }
    }
}

#[test]
fn ordinary_percent_encoding_is_never_rewritten() {
    for unit in ["a", "a/", "%E6%97%A5%20", "a%3Ab%2C", ".well-known/"] {
        let mut rewritten = 0;
        assert!(Readings::counting(&repeated(unit, limits::PATH_BYTES), &mut rewritten).is_unambiguous());
        assert_eq!(rewritten, 0, "{unit}");
    }
}

#[test]
fn the_longest_path_with_one_kind_of_oddity_has_its_readings_listed() {
    for unit in ["a%2F", "a%5C", "a\\", "a;b/", "a%3Bb/", "a//", "a/../", "a/%2e%2e/", "a%252F", "a%2F%2F"] {
        let readings = Readings::of(&repeated(unit, limits::PATH_BYTES));
        assert!(matches!(readings, Readings::Listed(others) if !others.is_empty()), "{unit}");
    }
}
