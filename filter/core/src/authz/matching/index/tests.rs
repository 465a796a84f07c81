use proptest::prelude::*;

use super::*;
use crate::testing::{headers, seeded};

const WORST: &str = "/a/%2e%2e/b;c//d%5c%252e";

/// A path that ends in `/*` is a prefix.
fn index<S: AsRef<str>>(paths: impl IntoIterator<Item = S>) -> Index {
    let matcher = |path: &str| match path.strip_suffix('*') {
        Some(prefix) => Matcher::of_path(prefix, PathKind::Prefix),
        None => Matcher::of_path(path, PathKind::Exact { final_slash: false }),
    };
    Index::new(paths.into_iter().map(|path| matcher(path.as_ref()).unwrap()).collect())
}

/// Every matcher covers the absence of one, and no other matcher.
fn search(index: &Index) -> Search<'_> {
    Search::new(index, b"", b"GET", &|_, other| other.is_none())
}

/// Returns the outcome, and the comparisons that it took.
fn run(index: &Index, path: &str) -> (String, usize) {
    let mut search = search(index);
    let outcome = match search.run(&Request::new(&headers(&format!("GET {path}"), &[]))) {
        Ok(Found::One(position)) => position.map_or("none".into(), |position| position.to_string()),
        Ok(Found::Both(..)) => "both".into(),
        Err(Ambiguity::Between(..)) => "ambiguous".into(),
        Err(Ambiguity::TooManyReadings | Ambiguity::TooMuchWork) => "over a limit".into(),
    };
    (outcome, search.comparisons)
}

fn filled(start: &str, unit: &str, length: usize) -> String {
    start.to_owned() + &unit.repeat((length - start.len()) / unit.len())
}

#[test]
fn a_long_path_or_segment_takes_no_more_comparisons_than_a_short_one() {
    let index = index(["/files/{name}.js", "/files/latest/x", "/files/*"]);
    for unit in ["a", "a/", "%C3%89", "a:b", "a%2Fb/"] {
        let [short, long] =
            [600, limits::PATH_BYTES].map(|length| run(&index, &filled("/files/", unit, length)));
        assert_eq!((short.0.as_str(), short.1), ("2", long.1), "{unit}");
        assert_eq!(long.0, "2");
    }
}

#[test]
fn comparisons_stop_within_one_reading_of_their_limit() {
    let index = index((0..1000).map(|n| format!("/files/{{id}}:verb{n}/*")));
    let one_reading = run(&index, "/files/a:b:c").1;
    let (outcome, comparisons) = run(&index, "/files/a:b:c/d%2Fe/f;g//h%2Ei/j\\k");
    assert_eq!(outcome, "over a limit");
    assert!((limits::PATH_COMPARISONS..=limits::PATH_COMPARISONS + one_reading).contains(&comparisons));
}

#[test]
fn a_path_that_is_too_long_to_rewrite_is_matched_once() {
    let index = index(["/files/*", "/admin/*"]);
    for length in [2000, 15_000, limits::PATH_BYTES] {
        let (outcome, comparisons) = run(&index, &filled("/files", WORST, length));
        assert_eq!((outcome.as_str(), comparisons), ("over a limit", run(&index, "/files/a").1));
    }
}

#[test]
fn past_the_limit_a_path_passes_only_if_its_plain_start_decides() {
    let index = index(["/files/*", "/docs/{id}/secret", "/docs/*", "/one", "/t/{tenant}/*"]);
    for (start, end, expected) in [
        ("/files/", "", "0"),
        ("/t/acme/", "", "4"),
        ("/other/", "", "none"),
        ("/docs/7/pages/", "", "2"),
        ("/docs/7/", "", "over a limit"),
        ("/one/", "", "over a limit"),
        ("/docs:x/7/", "", "over a limit"),
        ("//files/", "", "over a limit"),
        ("/files/", "..", "over a limit"),
        ("/files/", ".%2E", "over a limit"),
        ("/files/", "%25252e%252e", "over a limit"),
    ] {
        assert_eq!(run(&index, &(filled(start, "a%2Fb;c=d//", 16_000) + end)).0, expected, "{start} {end}");
    }
}

#[test]
fn what_stands_far_from_the_end_of_a_segment_still_counts() {
    let index = index(["/k", "/f/{name}.js", "/f/{name}/*", "/v/{id}:go", "/v/{id}"]);
    let long = "a".repeat(1000);
    for (path, expected) in [
        ("/%E2%84%AA".to_owned(), "0"),
        ("/a%E2%84%AA".to_owned(), "none"),
        (format!("/k:{long}"), "0"),
        (format!("/f/{long}.js"), "1"),
        (format!("/f/a%3F{long}.js"), "ambiguous"),
        (format!("/v/{long}:go"), "3"),
        (format!("/v/a%28{long}:go"), "both"),
    ] {
        assert_eq!(run(&index, &path).0, expected, "{path}");
    }
}

proptest! {
    #![proptest_config(seeded(4000))]

    #[test]
    fn where_the_start_decides_all_readings_agree(
        path in r"(/[abc]){0,3}/(a|b|c|/|/|\.|%2e|%2f|\\|;|:|%25|#){0,6}",
    ) {
        thread_local!(static INDEX: Index = index(["/a/b", "/a/*", "/b/{x}/c/*", "/c/c/*"]));
        INDEX.with(|index| {
            let mut search = search(index);
            let (Readings::Listed(others), true) =
                (Readings::of(path.as_bytes()), search.is_decided_by_start(path.as_bytes()))
            else {
                return;
            };
            let found = search.match_reading(path.as_bytes()).ok();
            assert!(others.iter().all(|other| search.match_reading(other).ok() == found), "{path}");
        });
    }
}
