use std::collections::BTreeMap;

use proptest::prelude::*;
use serde_json::{Value, json, value::RawValue};

use super::*;
use crate::testing::{json_values, seeded};

fn rebuild(json: Json<'_>) -> Value {
    match (json.items(), json.object(), json.string()) {
        (Some(items), ..) => items.map(rebuild).collect(),
        (_, Ok(object), _) => object.names().map(|name| (name, rebuild(object.get(name).unwrap()))).collect(),
        (.., Some(text)) => text.into(),
        _ if json.is_null() => Value::Null,
        _ => serde_json::from_str(&json.scalar().unwrap()).unwrap(),
    }
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn reads_what_serde_json_reads(value in json_values()) {
        let text = format!("{:#}", json!({"a": value}));
        prop_assert_eq!(rebuild(Object::parse(text.as_bytes()).unwrap().get("a").unwrap()), value);
    }

    #[test]
    fn reads_a_number_as_the_standard_library_does(text in r"-?(0|[1-9][0-9]{0,21})(\.[0-9])?(e[0-9])?") {
        prop_assert_eq!(Json::parse(text.as_bytes()).unwrap().number(), text.parse().ok());
    }

    #[test]
    fn a_name_is_found_twice_among_few_members_and_many(count in 1..70usize, twice: prop::sample::Index, escapes: bool) {
        let name = |n: usize| format!("{}{n}", "n".repeat(n + 1));
        let again = name(twice.index(count));
        let members: String = (0..count).map(|n| format!(r#""{}":0,"#, name(n))).collect();
        let text = format!(r#"{{{members}"{}":0}}"#, again.replacen('n', r"\u006e", escapes.into()));
        prop_assert_eq!(Object::parse(text.as_bytes()).err(), Some(Error::Duplicate(again)));
    }

    #[test]
    fn finds_each_member_and_no_other(names in prop::collection::btree_set("[ab]{0,6}", 0..40), few in 0..40usize, asked in "[ab]{0,6}") {
        let names: std::collections::BTreeSet<_> = names.into_iter().step_by(few + 1).collect();
        let text = names.iter().map(|name| (name, name.as_str())).collect::<Value>().to_string();
        let found = Object::parse(text.as_bytes()).unwrap().string(&asked).map(String::from);
        prop_assert_eq!(found.as_ref(), names.get(&asked));
    }

    #[test]
    fn accepts_no_text_that_serde_json_refuses(text in r#"\{?[\[\]{}":,a1\\ ]{0,12}\}?"#) {
        prop_assert!(Object::parse(text.as_bytes()).is_err() || serde_json::from_str::<Value>(&text).unwrap().is_object());
    }
}

#[test]
fn a_name_is_not_taken_for_another_with_the_same_tag() {
    let object = Object::parse(br#"{"rules": ["admin"]}"#).unwrap();
    assert!(object.get("rules").is_some() && object.get("roles").is_none());
}

#[test]
fn values_side_by_side_do_not_count_as_nesting() {
    let items = vec![r#"{"a": []}"#; 2 * limits::JSON_DEPTH].join(",");
    assert!(Json::parse(format!("[{items}]").as_bytes()).is_ok());
}

/// Mostly JSON, with every way to be nearly so.
fn near_json() -> impl Strategy<Value = String> {
    let text = r#""([a é\x7f\x1f\t]|\\["\\/bfnrtax0]|\\u[0dD][0c8g]?[0fF]{2}){0,3}"?"#;
    let number = r"[-+]?(0|1|00|12)?(\.[05]?)?([eE][-+]?(0|999)?)?";
    prop_oneof![text, number, "true|false|null|tru|nulll|True"].prop_recursive(3, 12, 3, move |inner| {
        let spaced =
            (r"[ \t\n\r\x0c]?", inner.clone(), " ?").prop_map(|(a, value, b)| a + &value + &b).boxed();
        let member = (prop_oneof![4 => r#""[a-z]{3}""#, 1 => text, 1 => inner], ":|:| :|: |", spaced.clone());
        let member = member.prop_map(|(name, colon, value)| name + &colon + &value);
        let enclosed = |open: &'static str, items: BoxedStrategy<String>, close| {
            (prop::collection::vec(items, 0..3), ",|,|,|, |,,| ", close).prop_map(
                move |(items, comma, close): (_, _, String)| format!("{open}{}{close}", items.join(&comma)),
            )
        };
        prop_oneof![
            enclosed("[", spaced, r"\]|\]| \]|,\]|\}|"),
            enclosed("{", member.boxed(), r"\}|\}| \}|,\}|\]|")
        ]
    })
}

proptest! {
    #![proptest_config(seeded(8192))]

    #[test]
    fn the_grammar_is_that_of_serde_json(text in near_json()) {
        let raw = serde_json::from_str::<&RawValue>(&text).ok().map(RawValue::get);
        let json = Json::parse(text.as_bytes()).ok();
        prop_assert_eq!(json.map(Json::raw), raw);

        let items = serde_json::from_str::<Vec<&RawValue>>(&text).ok();
        prop_assert_eq!(
            json.and_then(Json::items).map(|items| items.map(Json::raw).collect::<Vec<_>>()),
            items.map(|items| items.into_iter().map(RawValue::get).collect())
        );

        let members = serde_json::from_str::<BTreeMap<String, &RawValue>>(&text);
        match Object::parse(text.as_bytes()) {
            Ok(object) => {
                let ours: BTreeMap<_, _> = object.members().map(|(name, value)| (name, value.raw())).collect();
                prop_assert!(members.unwrap().iter().map(|(name, value)| (name.as_str(), value.get())).eq(ours));
            }
            Err(error) => prop_assert_eq!(members.is_ok(), matches!(error, Error::Duplicate(_))),
        }
    }
}

#[test]
fn depth_counts_open_brackets_outside_strings() {
    let nested = |depth: usize| {
        format!(r#"{{"s":"\\","t":"\"[[[","u":[[]],"a":{}{}}}"#, "[".repeat(depth - 1), "]".repeat(depth - 1))
    };
    assert!(Object::parse(nested(32).as_bytes()).is_ok());
    assert_eq!(Object::parse(nested(33).as_bytes()).err(), Some(Error::TooDeep));
}

#[test]
fn a_broken_text_is_too_deep_only_if_it_is() {
    let diagnose = |text: String| Json::parse(text.as_bytes()).err().unwrap();
    let open = |depth| "[".repeat(depth);
    assert_eq!(diagnose(open(33)), Error::TooDeep);
    assert_eq!(diagnose(format!(r#"["\"]",{}"#, open(32))), Error::TooDeep);
    for text in [open(32), format!("\"{}", open(33)), "[],".repeat(33)] {
        assert_eq!(diagnose(text), Error::NotAnObject);
    }
}

#[test]
fn members_come_by_length_and_then_by_their_ends() {
    let object = Object::parse(br#"{"aab":0,"baa":0,"aza":0,"z":0,"aba":0}"#).unwrap();
    assert_eq!(object.members().map(|(name, _)| name).collect::<Vec<_>>(), ["z", "aba", "aza", "aab", "baa"]);
}

#[test]
fn only_strings_numbers_and_booleans_are_scalars() {
    let object = Object::parse(br#"{"a":{},"b":[],"c":null,"d":1.10,"e":false}"#).unwrap();
    let scalars = ["a", "b", "c", "d", "e"].map(|name| object.get(name).unwrap().scalar());
    assert_eq!(scalars, [None, None, None, Some("1.10".into()), Some("false".into())]);
}

#[test]
fn what_is_kept_of_a_shared_object_is_a_piece_of_it_unless_it_had_to_be_decoded() {
    let whole = share(r#"{"plain":"é","escaped":"\u00e9"}"#.as_bytes()).unwrap();
    let kept =
        |object: &Object<'_>| ["plain", "escaped"].map(|name| object.keep(&object.string(name).unwrap()));
    let [shared, apart] =
        [Object::sharing(&whole), Object::parse(whole.as_bytes())].map(|object| kept(&object.unwrap()));
    assert!(shared.iter().chain(&apart).all(|text| text == "é"));
    assert_eq!(shared.map(|text| *text.parent() == whole), [true, false]);
    assert!(apart.iter().all(|text| text.parent() == "é"));
    assert_eq!(share(b"{\"a\":\"\xff\"}"), Err(Error::NotAnObject));
}
