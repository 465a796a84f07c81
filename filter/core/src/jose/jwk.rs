//! Public keys from JWKs (RFC 7517, 7518 and 8037).

use std::{cell::OnceCell, ops::RangeInclusive};

use base64::{
    Engine,
    alphabet::URL_SAFE,
    engine::{GeneralPurpose, general_purpose::NO_PAD},
};
use sha2::{Digest, Sha256};
use spki::{
    AlgorithmIdentifierRef, ObjectIdentifier, SubjectPublicKeyInfoRef,
    der::{
        Encode,
        asn1::{AnyRef, BitStringRef, UintRef},
    },
};

use super::portable::{Material, Portable};
use crate::{
    base::{
        json::{Json, Object},
        text::{self, quote},
    },
    settings::Algorithm,
};

const RSA_BITS: RangeInclusive<usize> = 2048..=8192;

const EC_PUBLIC_KEY: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10045.2.1");
const ED25519: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.101.112");
const P256: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10045.3.1.7");
const P384: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.132.0.34");
const P521: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.132.0.35");

#[derive(Debug, thiserror::Error)]
pub enum KeyError {
    #[error("its {0} is missing or malformed")]
    Member(&'static str),
    #[error("its {} {} is not supported", .0, quote(.1))]
    Unsupported(&'static str, String),
    #[error("it is an RSA key of {0} bits, outside 2048 to 8192")]
    RsaSize(usize),
    #[error("its numbers do not make a valid key")]
    Invalid,
    #[error("it holds a private key")]
    Private,
    #[error("it is not meant for verifying signatures")]
    NotForSignatures,
}

pub struct PublicKey {
    pub(super) material: Material,
    /// The key in the form that the host's verifier takes. An Ed25519 key has none, since the host lacks it.
    pub(super) spki: Option<Vec<u8>>,
    /// This is built on first use, because a DPoP key that the host verifies never needs it.
    portable: OnceCell<Option<Portable>>,
}

impl PublicKey {
    pub fn from_jwk(jwk: &Object<'_>) -> Result<Self, KeyError> {
        if ["d", "p", "q", "dp", "dq", "qi"].iter().any(|name| jwk.get(name).is_some_and(is_given)) {
            return Err(KeyError::Private);
        }
        let member = |name| jwk.string(name).ok_or(KeyError::Member(name));
        let (material, spki) = match member("kty")?.as_ref() {
            "RSA" => rsa(integer(jwk, "n")?, integer(jwk, "e")?)?,
            "EC" => {
                let coordinates = [integer(jwk, "x")?, integer(jwk, "y")?];
                let curve = jwk.string("crv").filter(|name| !name.is_empty());
                ec(curve.as_deref().unwrap_or_else(|| curve_by_size(&coordinates)), &coordinates)?
            }
            "OKP" => match member("crv")?.as_ref() {
                "Ed25519" => {
                    (Material::Ed25519(bytes(jwk, "x")?.try_into().map_err(|_| KeyError::Member("x"))?), None)
                }
                other => return Err(KeyError::Unsupported("crv", other.to_owned())),
            },
            other => return Err(KeyError::Unsupported("kty", other.to_owned())),
        };
        Ok(Self { material, spki, portable: OnceCell::new() })
    }

    /// From a DER SubjectPublicKeyInfo.
    pub(super) fn from_spki(der: &[u8]) -> Result<Self, KeyError> {
        let info = SubjectPublicKeyInfoRef::try_from(der).map_err(|_| KeyError::Member("encoding"))?;
        let key = info.subject_public_key.raw_bytes();
        let unsupported = |what, oid: ObjectIdentifier| KeyError::Unsupported(what, oid.to_string());
        let (material, spki) = match info.algorithm.oid {
            pkcs1::ALGORITHM_OID => return Self::from_pkcs1(key),
            ED25519 => (Material::Ed25519(key.try_into().map_err(|_| KeyError::Invalid)?), None),
            EC_PUBLIC_KEY => {
                let curve = match info.algorithm.parameters_oid().map_err(|_| KeyError::Member("curve"))? {
                    P256 => "P-256",
                    P384 => "P-384",
                    P521 => "P-521",
                    other => return Err(unsupported("curve", other)),
                };
                let point = key.strip_prefix(&[4]).ok_or(KeyError::Member("point"))?;
                let (x, y) = point.split_at(point.len() / 2);
                ec(curve, &[x.to_vec(), y.to_vec()])?
            }
            other => return Err(unsupported("algorithm", other)),
        };
        Ok(Self { material, spki, portable: OnceCell::new() })
    }

    pub(super) fn from_pkcs1(der: &[u8]) -> Result<Self, KeyError> {
        let key =
            pkcs1::RsaPublicKey::<UintRef<'_>>::try_from(der).map_err(|_| KeyError::Member("encoding"))?;
        let (material, spki) = rsa(key.modulus.as_bytes().to_vec(), key.public_exponent.as_bytes().to_vec())?;
        Ok(Self { material, spki, portable: OnceCell::new() })
    }

    pub fn is_same(&self, other: &Self) -> bool {
        self.material == other.material
    }

    /// The host takes the scheme from the key, so the algorithm is bound to the key's type and curve here.
    pub fn fits(&self, algorithm: Algorithm) -> bool {
        use Algorithm::{EdDsa, PS256, PS384, PS512, RS256, RS384, RS512};
        match self.material {
            Material::Rsa { .. } => matches!(algorithm, RS256 | RS384 | RS512 | PS256 | PS384 | PS512),
            Material::Ec(served, _) => algorithm == served,
            Material::Ed25519(_) => algorithm == EdDsa,
        }
    }

    /// Returns `None` if the numbers are not a key, such as a point that is off its curve.
    pub(super) fn portable(&self) -> Option<&Portable> {
        self.portable.get_or_init(|| Portable::new(&self.material)).as_ref()
    }
}

type Parsed = Result<(Material, Option<Vec<u8>>), KeyError>;

fn rsa(modulus: Vec<u8>, exponent: Vec<u8>) -> Parsed {
    let bits = modulus.len() * 8 - modulus.first().map_or(0, |byte| byte.leading_zeros() as usize);
    if !RSA_BITS.contains(&bits) {
        return Err(KeyError::RsaSize(bits));
    }
    // Both verifiers take these exponents, so their verdicts agree.
    let is_odd = |number: &[u8]| number.last().is_some_and(|byte| byte & 1 == 1);
    if !is_odd(&modulus) || !is_odd(&exponent) || exponent.len() > 4 || exponent == [1] {
        return Err(KeyError::Invalid);
    }
    let encode = || {
        let key = pkcs1::RsaPublicKey {
            modulus: UintRef::new(&modulus)?,
            public_exponent: UintRef::new(&exponent)?,
        };
        spki(pkcs1::ALGORITHM_OID, AnyRef::NULL, &key.to_der()?)
    };
    let spki = encode().map_err(|_| KeyError::Invalid)?;
    Ok((Material::Rsa { modulus, exponent }, Some(spki)))
}

/// Serializers write an absent member as null or as the empty text.
pub(super) fn is_given(value: Json<'_>) -> bool {
    !matches!(value.raw(), "null" | "\"\"" | "[]")
}

/// Guesses the curve of a key that names none. After a wrong guess the point is off the curve, and is rejected.
fn curve_by_size(coordinates: &[Vec<u8>; 2]) -> &'static str {
    match coordinates.iter().map(Vec::len).max() {
        Some(49..) => "P-521",
        Some(33..) => "P-384",
        _ => "P-256",
    }
}

fn ec(curve: &str, coordinates: &[Vec<u8>; 2]) -> Parsed {
    let (algorithm, oid, width) = match curve {
        "P-256" => (Algorithm::ES256, P256, 32usize),
        "P-384" => (Algorithm::ES384, P384, 48),
        "P-521" => (Algorithm::ES512, P521, 66),
        other => return Err(KeyError::Unsupported("crv", other.to_owned())),
    };
    let mut point = vec![4];
    for (name, coordinate) in ["x", "y"].into_iter().zip(coordinates) {
        let padding = width.checked_sub(coordinate.len()).ok_or(KeyError::Member(name))?;
        point.resize(point.len() + padding, 0);
        point.extend(coordinate);
    }
    let spki = spki(EC_PUBLIC_KEY, (&oid).into(), &point).map_err(|_| KeyError::Invalid)?;
    Ok((Material::Ec(algorithm, point), Some(spki)))
}

fn spki(oid: ObjectIdentifier, parameters: AnyRef<'_>, key: &[u8]) -> spki::der::Result<Vec<u8>> {
    let algorithm = AlgorithmIdentifierRef { oid, parameters: Some(parameters) };
    SubjectPublicKeyInfoRef { algorithm, subject_public_key: BitStringRef::from_bytes(key)? }.to_der()
}

/// Some providers pad their base64, wrap it, use the standard alphabet, or leave stray bits at its end.
pub(super) fn lenient_base64(text: &str) -> Option<Vec<u8>> {
    const LENIENT: GeneralPurpose =
        GeneralPurpose::new(&URL_SAFE, NO_PAD.with_decode_allow_trailing_bits(true));
    LENIENT.decode(text.replace(['=', ' ', '\r', '\n'], "").replace('+', "-").replace('/', "_")).ok()
}

fn bytes(jwk: &Object<'_>, name: &'static str) -> Result<Vec<u8>, KeyError> {
    let encoded = jwk.string(name).ok_or(KeyError::Member(name))?;
    text::from_base64url(encoded.as_ref()).or_else(|| lenient_base64(&encoded)).ok_or(KeyError::Member(name))
}

/// Reads a big-endian number, and removes the leading zeros that some providers add and others drop.
fn integer(jwk: &Object<'_>, name: &'static str) -> Result<Vec<u8>, KeyError> {
    Ok(bytes(jwk, name)?.into_iter().skip_while(|&byte| byte == 0).collect())
}

/// The SHA-256 thumbprint of RFC 7638.
pub fn thumbprint(jwk: &Object<'_>) -> Option<String> {
    let members: &[&str] = match jwk.string("kty")?.as_ref() {
        "RSA" => &["e", "kty", "n"],
        "EC" => &["crv", "kty", "x", "y"],
        _ => &["crv", "kty", "x"],
    };
    let mut hash = Sha256::new();
    for (index, name) in members.iter().enumerate() {
        let value = jwk.string(name)?;
        for piece in [if index == 0 { "{\"" } else { ",\"" }, name, "\":\"", &value, "\""] {
            hash.update(piece);
        }
    }
    Some(text::base64url(hash.chain_update("}").finalize()))
}
