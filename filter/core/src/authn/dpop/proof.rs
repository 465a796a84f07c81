//! Reads a proof, and verifies that the bound key signed it.

use crate::{
    base::{
        json::{Json, Object},
        limits,
        request::Request,
        text::{quote, quote_or_none},
        time::{Millis, from_numeric_date},
    },
    jose::{Jws, PublicKey, Verifiers, is_media_type, thumbprint},
    settings::Algorithm,
    verdict::{Context, Reason, Refusal},
};

pub struct Proof {
    pub jti: String,
    pub htm: String,
    pub htu: String,
    pub ath: String,
    pub iat: Millis,
    pub nonce: Option<String>,
}

impl Proof {
    pub fn verify(
        cx: &Context<'_>,
        request: &Request<'_>,
        algorithms: &[Algorithm],
        bound: &str,
        verifiers: Verifiers,
    ) -> Result<Self, Refusal> {
        let jws = Jws::decode(only_proof(cx, request)?.as_bytes())
            .map_err(|error| invalid(format!("the proof {error}")))?;
        let header =
            Object::parse(jws.header()).map_err(|error| invalid(format!("the proof's header {error}")))?;
        let claims =
            Object::parse(jws.payload()).map_err(|error| invalid(format!("the proof's payload {error}")))?;

        let typ = header.string("typ");
        let is_proof = typ.as_ref().is_some_and(|typ| is_media_type(typ, "dpop+jwt"));
        cx.check("proof typ", is_proof, Reason::DpopProofInvalid, &|| {
            (quote("dpop+jwt"), quote_or_none(typ.as_deref()))
        })?;
        let name = header.string("alg");
        let algorithm =
            name.as_deref().and_then(Algorithm::from_name).filter(|known| algorithms.contains(known));
        let algorithm = cx.require("proof alg", algorithm, Reason::DpopProofInvalid, &|| {
            (format!("one of {}", Algorithm::names(algorithms).join(", ")), quote_or_none(name.as_deref()))
        })?;
        if header.get("crit").is_some() {
            return Err(invalid("the proof's header has crit, which is not supported".into()));
        }
        let jwk = header.get("jwk").and_then(|jwk| jwk.object().ok());
        let jwk = jwk.ok_or_else(|| invalid("the proof's header has no jwk".into()))?;
        let key = PublicKey::from_jwk(&jwk)
            .map_err(|error| invalid(format!("the proof's jwk cannot be used, because {error}")))?;

        let missing = |name| invalid(format!("the proof's {name} is missing or of the wrong type"));
        let text = |name| {
            claims.string(name).filter(|text| !text.is_empty()).map(String::from).ok_or_else(|| missing(name))
        };
        let proof = Self {
            jti: text("jti")?,
            htm: text("htm")?,
            htu: text("htu")?,
            ath: text("ath")?,
            iat: claims
                .get("iat")
                .and_then(Json::number)
                .map(from_numeric_date)
                .ok_or_else(|| missing("iat"))?,
            nonce: claims.string("nonce").map(String::from),
        };

        // Before the signature, so that a stolen token cannot make us verify with keys of the thief's choice.
        let actual = thumbprint(&jwk);
        cx.check("cnf.jkt", actual.as_deref() == Some(bound), Reason::DpopKeyMismatch, &|| {
            (quote(bound), quote_or_none(actual.as_deref()))
        })?;
        let valid = verifiers.verify(cx.host, &key, algorithm, &jws);
        cx.check("proof signature", valid, Reason::DpopProofInvalid, &|| {
            (
                "a signature made with the proof's jwk".into(),
                if valid { "a valid signature" } else { "an invalid signature" }.into(),
            )
        })?;
        Ok(proof)
    }
}

fn only_proof<'a>(cx: &Context<'_>, request: &Request<'a>) -> Result<&'a str, Refusal> {
    let count = request.all("dpop").count();
    let proof = request.header("dpop").filter(|_| count == 1);
    let proof =
        cx.require("DPoP headers", proof, Reason::DpopProofMissing, &|| ("1".into(), count.to_string()))?;
    cx.check("proof size", proof.len() <= limits::PROOF_BYTES, Reason::DpopProofTooLarge, &|| {
        (format!("at most {} bytes", limits::PROOF_BYTES), proof.len().to_string())
    })?;
    str::from_utf8(proof).map_err(|_| invalid("the proof is not valid UTF-8".into()))
}

fn invalid(detail: String) -> Refusal {
    Refusal::new(Reason::DpopProofInvalid, detail)
}
