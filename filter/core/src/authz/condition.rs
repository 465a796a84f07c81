//! A route's conditions on claims, which may name the variables of its path.

use super::matching::{Matcher, Variable};
use crate::{
    base::{
        claim_path::ClaimPath,
        request::Request,
        text::{quote, quote_all},
    },
    identity::{Identity, IdentityHeaders, Test},
    settings::{self, Error, Scalar, Within},
    verdict::{Context, Reason, Refusal},
};

pub struct Condition {
    claim: ClaimPath,
    /// The index of the claim's values in `Identity::tested`.
    place: usize,
    test: Test,
    /// These are the values that name a variable of the path. They are filled in for each request.
    templates: Vec<Vec<Piece>>,
}

enum Piece {
    Text(String),
    Variable(Variable),
}

impl Condition {
    pub fn compile(
        settings: &settings::Condition,
        matcher: &Matcher,
        identity_headers: &mut IdentityHeaders,
    ) -> Result<Self, Error> {
        let has_variable = |text: &str| pieces(text, matcher).map_or(true, |pieces| pieces.is_some());
        let others = settings.not.iter().map(|Scalar(text)| ("not", text));
        if let Some((field, _)) = others
            .chain(settings.pattern.iter().map(|text| ("pattern", text)))
            .find(|(_, text)| has_variable(text))
        {
            return Err(Error::new("a path's variable can stand only in `value`", "compare it there"))
                .at(field);
        }
        let (mut plain, mut templates) = (Vec::new(), Vec::new());
        for value in settings.value.iter() {
            match pieces(&value.0, matcher).at("value")? {
                Some(template) => templates.push(template),
                None => plain.push(value.clone()),
            }
        }
        let test = Test::new(&settings.claim, &plain, &settings.pattern, &settings.not);
        Ok(Self {
            claim: settings.claim.clone(),
            place: identity_headers.tested_claim(&settings.claim),
            test,
            templates,
        })
    }

    pub fn check(&self, cx: &Context<'_>, request: &Request<'_>, identity: &Identity) -> Result<(), Refusal> {
        let values = identity.tested.get(self.place).map_or(&[][..], Vec::as_slice);
        let fill = |template: &Vec<Piece>| -> Option<String> {
            let texts = template.iter().map(|piece| match piece {
                Piece::Text(text) => Some(text.as_str()),
                Piece::Variable(variable) => variable.value(request),
            });
            texts.collect()
        };
        let from_path: Vec<_> = self.templates.iter().filter_map(fill).collect();
        let lacks_variable = from_path.len() < self.templates.len();
        let filled = (!self.templates.is_empty()).then(|| self.test.or_one_of(from_path.into_iter()));
        let test = filled.as_ref().unwrap_or(&self.test);
        cx.check("claim", test.passes(values), Reason::ClaimMismatch, &|| {
            let claim = quote(&self.claim.to_string());
            let expected = if lacks_variable {
                format!("{claim} to be a part of the path, which has to be one that every server reads alike")
            } else {
                format!("{claim} to be {test}")
            };
            (expected, quote_all(values))
        })
    }
}

/// Returns `None` if the text names no variable. Braces around anything else, such as a GUID, are plain text.
fn pieces(text: &str, matcher: &Matcher) -> Result<Option<Vec<Piece>>, Error> {
    let mut pieces = Vec::new();
    for (place, part) in text.split('{').enumerate() {
        let named = part.split_once('}').filter(|_| place > 0);
        match named
            .map(|(name, rest)| Ok::<_, Error>(matcher.variable(name)?.zip(Some(rest))))
            .transpose()?
            .flatten()
        {
            Some((variable, rest)) => pieces.extend([Piece::Variable(variable), Piece::Text(rest.into())]),
            None => pieces.push(Piece::Text(if place > 0 { format!("{{{part}") } else { part.into() })),
        }
    }
    Ok(pieces.iter().any(|piece| matches!(piece, Piece::Variable(_))).then_some(pieces))
}
