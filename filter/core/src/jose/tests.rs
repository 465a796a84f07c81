use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;
use crate::{
    base::{
        host::SignatureCheck,
        json::Object,
        text::{base64url, from_base64url},
    },
    settings::Algorithm,
    testing::{Fake, Signer, World, seeded, with},
    verdict::Counter,
};

const ALGORITHMS: [&str; 9] =
    ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "EdDSA"];

fn skipped(jwk: Value) -> Option<String> {
    let set = json!({"keys": [Signer::quick().jwk(), jwk]});
    KeySet::parse(set.to_string().as_bytes()).unwrap().skipped.pop()
}

/// A host that verifies with ring, and takes the scheme from the key as Envoy does.
fn with_ring(check: &SignatureCheck<'_>) -> Option<bool> {
    use ring::signature::*;
    let spki = spki::SubjectPublicKeyInfoRef::try_from(check.public_key).unwrap();
    let algorithm: &dyn VerificationAlgorithm = match (spki.algorithm.oid == pkcs1::ALGORITHM_OID, check.hash)
    {
        (true, "sha256") => &RSA_PKCS1_2048_8192_SHA256,
        (true, "sha384") => &RSA_PKCS1_2048_8192_SHA384,
        (true, _) => &RSA_PKCS1_2048_8192_SHA512,
        (false, "sha256") => &ECDSA_P256_SHA256_ASN1,
        (false, _) => &ECDSA_P384_SHA384_ASN1,
    };
    Some(
        UnparsedPublicKey::new(algorithm, spki.subject_public_key.raw_bytes())
            .verify(check.message, check.signature)
            .is_ok(),
    )
}

#[test]
fn both_verifiers_admit_each_algorithm_and_refuse_a_moved_signature() {
    for alg in ALGORITHMS {
        let signer = Signer::new(alg, "k");
        let (token, other) = (signer.token(json!({})), signer.token(json!({"sub": "admin"})));
        let moved = format!("{}.{}", other.rsplit_once('.').unwrap().0, token.rsplit_once('.').unwrap().1);
        for verifier in ["auto", "portable"] {
            let host = Fake { judge: Some(Box::new(with_ring)), ..Fake::default() };
            let mut world = World::on(host, signer.config(json!({}), json!({"verifier": verifier})));
            assert_eq!([world.judge(&token), world.judge(&moved)], ["ok", "bad_signature"], "{alg}");
            let by_host = verifier == "auto" && !alg.starts_with("PS") && alg != "EdDSA";
            assert_eq!(
                world.counted(if by_host { Counter::VerifiedByHost } else { Counter::VerifiedInModule }),
                2,
                "{alg}"
            );
        }
    }
}

#[test]
fn a_key_verifies_only_for_its_own_algorithm() {
    let jws = Jws::decode(include_str!("../testing/es512.txt").trim_end().as_bytes()).unwrap();
    let key = PublicKey::from_jwk(&Object::parse(jws.payload()).unwrap()).unwrap();
    let verify = |algorithm| Verifiers::PORTABLE.verify(&Fake::default(), &key, algorithm, &jws);
    assert!(verify(Algorithm::ES512));
    assert!(!Algorithm::DEFAULT.into_iter().any(verify));
}

#[test]
fn a_host_that_fails_the_probe_is_not_used() {
    let probe = |judge: fn(&SignatureCheck<'_>) -> Option<bool>| {
        Verifiers::probe(&Fake { judge: Some(Box::new(judge)), ..Fake::default() }).uses_host
    };
    assert!(probe(with_ring));
    assert!(!probe(|_| Some(true)) && !probe(|_| Some(false)) && !probe(|_| None));
    assert!(!probe(|check| with_ring(check).filter(|_| check.signature.len() == 256)));
}

#[test]
fn unusable_keys_are_skipped_with_their_cause() {
    let (rsa, ec) = (Signer::new("RS256", "k").jwk(), Signer::new("ES256", "k").jwk());
    let modulus =
        |first: u8, bytes: usize, last: u8| base64url([vec![first], vec![7; bytes - 2], vec![last]].concat());
    for (base, changes, cause) in [
        (&rsa, json!({"use": "enc"}), "not meant"),
        (&rsa, json!({"key_ops": ["encrypt"]}), "not meant"),
        (&rsa, json!({"alg": "ES256"}), "alg 'ES256'"),
        (&rsa, json!({"d": "AQ"}), "private"),
        (&rsa, json!({"n": modulus(0x7F, 256, 1)}), "2047 bits"),
        (&rsa, json!({"n": modulus(1, 1025, 1)}), "8193 bits"),
        (&rsa, json!({"n": modulus(0x80, 256, 2)}), "valid key"),
        (&rsa, json!({"e": "AQ"}), "valid key"),
        (&rsa, json!({"e": "BA"}), "valid key"),
        (&rsa, json!({"e": base64url([1, 0, 0, 0, 1])}), "valid key"),
        (&rsa, json!({"kty": "oct"}), "kty 'oct'"),
        (&ec, json!({"crv": "secp256k1"}), "crv"),
        (&ec, json!({"y": "AQ"}), "valid key"),
        (&ec, json!({"x": base64url([1; 33])}), "its x"),
        (&ec, json!({"kty": "OKP", "crv": "X25519"}), "crv"),
        (&ec, json!({"kty": "OKP", "crv": "Ed25519", "x": base64url([0; 32])}), "valid key"),
    ] {
        let why = skipped(with(base.clone(), changes)).unwrap();
        assert!(why.contains(cause), "{why}");
    }
    let padded = base64url([vec![0], from_base64url(rsa["n"].as_str().unwrap()).unwrap()].concat()) + "=";
    for changes in [
        json!({"use": null, "key_ops": ["verify"]}),
        json!({"n": padded}),
        json!({"e": base64url([1, 0, 0, 1])}),
    ] {
        assert_eq!(skipped(with(rsa.clone(), changes)), None);
    }
}

#[test]
fn a_proofs_rsa_key_is_held_to_the_same_rules_without_the_portable_verifier() {
    let rsa = Signer::new("RS256", "k").jwk();
    for changes in
        [json!({"n": base64url([vec![0x80; 255], vec![2]].concat())}), json!({"e": "BA"}), json!({"e": "AQ"})]
    {
        assert!(
            PublicKey::from_jwk(&Object::parse(with(rsa.clone(), changes).to_string().as_bytes()).unwrap())
                .is_err()
        );
    }
}

#[test]
fn a_set_needs_a_usable_key_and_has_a_limit() {
    let of = |count| {
        KeySet::parse(format!("\u{FEFF}{}", json!({"keys": vec![Signer::quick().jwk(); count]})).as_bytes())
    };
    assert_eq!([0, 1, 256, 257].map(|count| of(count).is_ok()), [false, true, true, false]);
}

#[test]
fn thumbprints_cover_the_required_members_only() {
    for signer in ["RS256", "ES256", "EdDSA"].map(|alg| Signer::new(alg, "k")) {
        assert_eq!(
            thumbprint(&Object::parse(signer.jwk().to_string().as_bytes()).unwrap()),
            Some(signer.thumbprint())
        );
    }
}

/// Every change of one byte, at every position, with the good token in the cache.
#[test]
fn no_change_to_a_tokens_bytes_is_admitted() {
    for alg in ["RS256", "PS256", "ES256", "EdDSA"] {
        let signer = Signer::new(alg, "k");
        let token = signer.token(json!({})).into_bytes();
        let mut world = World::new(signer.config(json!({}), json!({})));
        let mut admits = |bytes: &[u8]| world.judge(&String::from_utf8_lossy(bytes)) == "ok";
        assert!(admits(&token));
        for at in 0..token.len() {
            let changed = |edit: &dyn Fn(&mut Vec<u8>)| {
                let mut bytes = token.clone();
                edit(&mut bytes);
                bytes
            };
            assert!(!admits(&changed(&|bytes| bytes[at] ^= 1)), "{alg} at {at}");
            assert!(!admits(&changed(&|bytes| _ = bytes.remove(at))), "{alg} at {at}");
            assert!(!admits(&changed(&|bytes| bytes.insert(at + 1, b'A'))), "{alg} at {at}");
        }
        // The last character has spare bits, which a lenient decoder would ignore.
        for last in (b'!'..=b'~').filter(|last| Some(last) != token.last()) {
            assert!(
                !admits(&[&token[..token.len() - 1], &[last]].concat())
                    && !admits(&[&token[..], &[last]].concat())
            );
        }
    }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn no_set_of_edits_to_a_token_is_admitted(edits in prop::collection::vec((any::<prop::sample::Index>(), "[A-Za-z0-9_.=+/-]{0,3}"), 1..4)) {
        let signer = Signer::quick();
        let token = signer.token(json!({}));
        let mut world = World::new(signer.config(json!({}), json!({})));
        prop_assert_eq!(world.judge(&token), "ok");
        let mut edited = token.clone();
        for (at, text) in edits {
            let at = at.index(edited.len());
            edited.replace_range(at..=at, &text);
        }
        prop_assert_eq!(world.judge(&edited) == "ok", edited == token);
    }

    #[test]
    fn a_strange_key_never_spoils_a_set(kty in "RSA|EC|OKP|x", crv in "P-256|P-384|P-521|Ed25519", number in "[A-Za-z0-9_=-]{0,400}") {
        let jwk = json!({"kty": kty, "crv": crv, "n": number, "e": "AQAB", "x": number, "y": number});
        let set = KeySet::parse(json!({"keys": [jwk, Signer::quick().jwk()]}).to_string().as_bytes()).unwrap();
        prop_assert_eq!(set.keys.len() + set.skipped.len(), 2);
    }
}
