//! A route's conditions on claims, which may name the variables of its path.

use super::matching::{Matcher, Variable};
use crate::{
    base::{
        claim_path::ClaimPath,
        request::Request,
        text::{quote, quote_all},
    },
    identity::{ClaimPredicate, Identity, IdentityHeaders},
    settings::{self, Error, Scalar, Within},
    verdict::{Context, Reason, Refusal},
};

pub struct Condition {
    claim: ClaimPath,
    /// The index of the claim's values in `Identity::tested`.
    position: usize,
    predicate: ClaimPredicate,
    /// These are the values that name a variable of the path. They are filled in for each request.
    templates: Vec<Vec<TemplatePart>>,
}

enum TemplatePart {
    Text(String),
    Variable(Variable),
}

impl Condition {
    pub fn compile(
        settings: &settings::Condition,
        matcher: &Matcher,
        identity_headers: &mut IdentityHeaders,
    ) -> Result<Self, Error> {
        let has_variable =
            |text: &str| parse_template(text, matcher).map_or(true, |template| template.is_some());
        let others = settings.not.iter().map(|Scalar(text)| ("not", text));
        if let Some((field, _)) = others
            .chain(settings.pattern.iter().map(|text| ("pattern", text)))
            .find(|(_, text)| has_variable(text))
        {
            return Err(Error::new(
                "a path variable can be used only in `value`",
                "move the comparison there",
            ))
            .at(field);
        }
        let (mut plain, mut templates) = (Vec::new(), Vec::new());
        for value in settings.value.iter() {
            match parse_template(&value.0, matcher).at("value")? {
                Some(template) => templates.push(template),
                None => plain.push(value.clone()),
            }
        }
        let predicate = ClaimPredicate::new(&settings.claim, &plain, &settings.pattern, &settings.not);
        Ok(Self {
            claim: settings.claim.clone(),
            position: identity_headers.tested_claim(&settings.claim),
            predicate,
            templates,
        })
    }

    pub fn check(&self, cx: &Context<'_>, request: &Request<'_>, identity: &Identity) -> Result<(), Refusal> {
        let values = identity.tested.get(self.position).map_or(&[][..], Vec::as_slice);
        let fill = |template: &Vec<TemplatePart>| -> Option<String> {
            let texts = template.iter().map(|part| match part {
                TemplatePart::Text(text) => Some(text.as_str()),
                TemplatePart::Variable(variable) => variable.value(request),
            });
            texts.collect()
        };
        let from_path: Vec<_> = self.templates.iter().filter_map(fill).collect();
        let lacks_variable = from_path.len() < self.templates.len();
        let filled = (!self.templates.is_empty()).then(|| self.predicate.or_one_of(from_path.into_iter()));
        let predicate = filled.as_ref().unwrap_or(&self.predicate);
        cx.check("claim", predicate.passes(values), Reason::ClaimMismatch, &|| {
            let claim = quote(&self.claim.to_string());
            let expected = if lacks_variable {
                format!(
                    "{claim} to equal a path variable, but servers could read that path segment in different \
                     ways"
                )
            } else {
                format!("{claim} to be {predicate}")
            };
            (expected, quote_all(values))
        })
    }
}

/// Returns `None` if the text names no variable. Braces around anything else, such as a GUID, are plain text.
fn parse_template(text: &str, matcher: &Matcher) -> Result<Option<Vec<TemplatePart>>, Error> {
    let mut parts = Vec::new();
    for (position, part) in text.split('{').enumerate() {
        let named = part.split_once('}').filter(|_| position > 0);
        match named
            .map(|(name, rest)| Ok::<_, Error>(matcher.variable(name)?.zip(Some(rest))))
            .transpose()?
            .flatten()
        {
            Some((variable, rest)) => {
                parts.extend([TemplatePart::Variable(variable), TemplatePart::Text(rest.into())])
            }
            None => {
                parts.push(TemplatePart::Text(if position > 0 { format!("{{{part}") } else { part.into() }))
            }
        }
    }
    Ok(parts.iter().any(|part| matches!(part, TemplatePart::Variable(_))).then_some(parts))
}
