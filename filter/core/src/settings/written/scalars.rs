//! Single values that have their own syntax. Their errors have the form "problem; remedy".

use std::fmt;

use serde::{
    Deserialize, Deserializer,
    de::{self, Error as _, Visitor},
};
use serde_json::value::RawValue;

use crate::{
    base::{
        text::quote,
        time::{MINUTE, Millis, parse_duration, parse_instant},
    },
    settings::{Algorithm, Error, Hash},
};

fn from_text<'de, D: Deserializer<'de>, T>(
    deserializer: D,
    expecting: &'static str,
    parse: fn(&str) -> Result<T, String>,
) -> Result<T, D::Error> {
    struct Text<T>(&'static str, fn(&str) -> Result<T, String>);

    impl<T> Visitor<'_> for Text<T> {
        type Value = T;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str(self.0)
        }

        fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
            (self.1)(text).map_err(E::custom)
        }
    }

    deserializer.deserialize_str(Text(expecting, parse))
}

#[derive(Clone, Copy)]
pub struct Duration(pub Millis);

impl Duration {
    pub(super) fn of<const MILLIS: Millis>() -> Self {
        Self(MILLIS)
    }

    pub(crate) fn positive(self) -> Result<Millis, Error> {
        Some(self.0)
            .filter(|&millis| millis > 0)
            .ok_or_else(|| Error::new("the duration is zero", "write 1ms or more"))
    }

    /// Checks the timeout of an HTTP call. It is at most a minute, because requests can wait for the call.
    pub(crate) fn as_timeout(self) -> Result<Millis, Error> {
        match self.positive()? {
            ..=MINUTE => Ok(self.0),
            _ => Err(Error::new("the timeout is too long", "write 1m or less")),
        }
    }
}

impl<'de> Deserialize<'de> for Duration {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        from_text(deserializer, "a duration with its unit, like 30s", |text| {
            parse_duration(text)
                .map(Self)
                .ok_or_else(|| format!("{} is not a duration; write it like 30s, 10m or 1h", quote(text)))
        })
    }
}

#[derive(Clone, Copy)]
pub struct Instant(pub Millis);

impl<'de> Deserialize<'de> for Instant {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        from_text(deserializer, "a date like 2027-06-01", |text| {
            parse_instant(text).map(Self).ok_or_else(|| {
                format!("{} is not a date, or a time with a time zone; write it like 2027-06-01 or 2027-06-01T12:00:00Z", quote(text))
            })
        })
    }
}

impl<'de> Deserialize<'de> for Hash {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        from_text(deserializer, "a hash like sha256:HEX", |text| {
            text.parse().map_err(|error| format!("{error}"))
        })
    }
}

impl<'de> Deserialize<'de> for Algorithm {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        from_text(deserializer, "an algorithm like RS256", |name| {
            Self::from_name(name).ok_or_else(|| {
                let problem = match name.to_ascii_uppercase().as_str() {
                    "HS256" | "HS384" | "HS512" => {
                        "tokens signed with a shared secret are not supported".into()
                    }
                    "NONE" => "unsigned tokens are never accepted".into(),
                    _ => format!("unknown value {}", quote(name)),
                };
                format!(
                    "{problem}; make the provider sign with one of {}",
                    Self::names(&Self::all()).join(", ")
                )
            })
        })
    }
}

/// Istio passes numbers through float64, so a million can arrive as `1e+06`.
#[derive(Clone, Copy)]
pub struct Count(pub u32);

impl Count {
    pub(crate) fn positive(self) -> Result<u32, Error> {
        Some(self.0)
            .filter(|&count| count > 0)
            .ok_or_else(|| Error::new("the number is zero", "write 1 or more"))
    }
}

impl<'de> Deserialize<'de> for Count {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let number = serde_json::Number::deserialize(deserializer)?.as_f64().unwrap_or(-1.0);
        let count = number as u32;
        if f64::from(count) != number {
            return Err(D::Error::custom(
                "the number is not valid; write a whole number from 0 to 4294967295",
            ));
        }
        Ok(Self(count))
    }
}

/// A string, a number or a boolean. It is kept as the string that a claim's value is compared with.
#[derive(Clone)]
pub struct Scalar(pub String);

impl<'de> Deserialize<'de> for Scalar {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Any;

        impl Visitor<'_> for Any {
            type Value = String;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a string, a number or a boolean")
            }

            fn visit_str<E>(self, value: &str) -> Result<String, E> {
                Ok(value.to_owned())
            }

            fn visit_bool<E>(self, value: bool) -> Result<String, E> {
                Ok(value.to_string())
            }

            fn visit_i64<E: de::Error>(self, value: i64) -> Result<String, E> {
                self.visit_f64(value as f64)
            }

            fn visit_u64<E: de::Error>(self, value: u64) -> Result<String, E> {
                self.visit_f64(value as f64)
            }

            fn visit_f64<E: de::Error>(self, value: f64) -> Result<String, E> {
                if value.abs() >= (1u64 << 53) as f64 {
                    return Err(E::custom("Istio would round a number this large; put it in quotes"));
                }
                Ok(value.to_string())
            }
        }

        deserializer.deserialize_any(Any).map(Self)
    }
}

/// An inline JWKS, kept as JSON. It can be written as an object, or as a string as in `jwt_authn`.
pub struct Jwks(pub String);

impl<'de> Deserialize<'de> for Jwks {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let raw = <&RawValue>::deserialize(deserializer)?.get();
        Ok(Self(serde_json::from_str(raw).unwrap_or_else(|_| raw.to_owned())))
    }
}
