/// A signature algorithm. HMAC and `none` have no variant, so nothing can accept them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Algorithm {
    RS256,
    RS384,
    RS512,
    PS256,
    PS384,
    PS512,
    ES256,
    ES384,
    ES512,
    EdDsa,
}

impl Algorithm {
    /// All but ES512, whose verification takes over a millisecond.
    pub const DEFAULT: [Self; 9] = [
        Self::RS256,
        Self::RS384,
        Self::RS512,
        Self::PS256,
        Self::PS384,
        Self::PS512,
        Self::ES256,
        Self::ES384,
        Self::EdDsa,
    ];

    /// The listed algorithms, or the default ones where none are listed.
    pub fn or_default(listed: &[Self]) -> Vec<Self> {
        let mut chosen = if listed.is_empty() { &Self::DEFAULT[..] } else { listed }.to_vec();
        chosen.dedup();
        chosen
    }

    pub fn all() -> Vec<Self> {
        Self::DEFAULT.into_iter().chain([Self::ES512]).collect()
    }

    pub fn from_name(name: &str) -> Option<Self> {
        // RFC 9864 renamed EdDSA with this curve.
        let name = if name == "Ed25519" { "EdDSA" } else { name };
        Self::DEFAULT.into_iter().chain([Self::ES512]).find(|algorithm| algorithm.name() == name)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::RS256 => "RS256",
            Self::RS384 => "RS384",
            Self::RS512 => "RS512",
            Self::PS256 => "PS256",
            Self::PS384 => "PS384",
            Self::PS512 => "PS512",
            Self::ES256 => "ES256",
            Self::ES384 => "ES384",
            Self::ES512 => "ES512",
            Self::EdDsa => "EdDSA",
        }
    }

    /// Returns the algorithms' names. EdDSA is listed under both of its names.
    pub fn names(algorithms: &[Self]) -> Vec<&'static str> {
        let both = |algorithm: &Self| {
            (*algorithm == Self::EdDsa).then_some("Ed25519").into_iter().chain([algorithm.name()])
        };
        algorithms.iter().flat_map(both).collect()
    }
}
