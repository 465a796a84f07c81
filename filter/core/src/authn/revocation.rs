//! The lists of revoked credentials, inline or fetched.

use std::collections::BTreeMap;

use serde::Deserialize;

use crate::{
    base::{
        packed::{Packed, Packer},
        pieces::Pieces,
        text::quote,
        time::{Millis, format_instant},
    },
    identity::Identity,
    settings::{self, Error, Instant, List, from_json, from_pieces},
    state::remote::{Content, DocumentKind, Documents, Pages, Registry},
    verdict::{Context, DocumentId, Reason, Refusal, StageResult},
};

const LISTS: [&str; 5] = ["token_ids", "subjects", "api_keys", "clients", "sessions"];

pub struct Revoked {
    /// These are in the order of [`LISTS`].
    lists: [Packed<1>; LISTS.len()],
    /// Each row has a subject, and the instant before which its credentials are revoked.
    issued_before: Packed<2>,
}

#[derive(Default)]
struct RevokedBuilder {
    lists: [Packer<1, 1>; LISTS.len()],
    issued_before: Packer<2, 1>,
}

impl RevokedBuilder {
    fn add_cutoffs(&mut self, cutoffs: &BTreeMap<String, Instant>) {
        for (subject, Instant(cutoff)) in cutoffs {
            self.issued_before.push([Some(subject.as_bytes()), Some(&cutoff.to_le_bytes())]);
        }
    }

    fn add_item(&mut self, member: &str, json: &[u8]) -> Result<(), Error> {
        if let Some((_, list)) = LISTS.iter().zip(&mut self.lists).find(|(name, _)| **name == member) {
            list.push([Some(from_json::<String>(json)?.as_bytes())]);
        } else if member == "issued_before" {
            self.add_cutoffs(&from_json(json)?);
        }
        Ok(())
    }

    fn finish(mut self, more: [&[String]; LISTS.len()], cutoffs: &BTreeMap<String, Instant>) -> Revoked {
        for (list, names) in self.lists.iter_mut().zip(more) {
            names.iter().for_each(|name| list.push([Some(name.as_bytes())]));
        }
        self.add_cutoffs(cutoffs);
        Revoked {
            lists: self.lists.map(|list| list.finish(&mut |_| {})),
            issued_before: self.issued_before.finish(&mut |_| {}),
        }
    }
}

/// The JSON of a fetched revocation list.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Lists {
    token_ids: Option<List<String>>,
    subjects: Option<List<String>>,
    api_keys: Option<List<String>>,
    clients: Option<List<String>>,
    sessions: Option<List<String>>,
    issued_before: Option<BTreeMap<String, Instant>>,
}

impl Revoked {
    fn inline(settings: &settings::Revoked) -> Self {
        let settings::Revoked { token_ids, subjects, api_keys, clients, sessions, issued_before, .. } =
            settings;
        RevokedBuilder::default().finish([token_ids, subjects, api_keys, clients, sessions], issued_before)
    }

    /// Parses strictly, so that an error page is never taken for a list that revokes nothing.
    fn fetched(body: Pieces<'_>) -> Result<Self, Error> {
        let mut builder = RevokedBuilder::default();
        let Lists { token_ids, subjects, api_keys, clients, sessions, issued_before } =
            from_pieces(body, &mut |member, json| builder.add_item(member, json))?;
        let lists = [token_ids, subjects, api_keys, clients, sessions];
        if lists.iter().all(Option::is_none) && issued_before.is_none() {
            return Err(Error::new("it holds no list", r#"an empty list is {"token_ids": []}"#));
        }
        let single_names = lists.each_ref().map(|list| list.as_deref().unwrap_or_default());
        Ok(builder.finish(single_names, &issued_before.unwrap_or_default()))
    }

    fn is_empty(&self) -> bool {
        self.lists.iter().all(Packed::is_empty) && self.issued_before.is_empty()
    }

    fn cutoff(&self, subject: &str) -> Option<Millis> {
        let [_, cutoff] = self.issued_before.get(0, subject.as_bytes())?;
        cutoff?.try_into().ok().map(Millis::from_le_bytes)
    }

    fn check(&self, cx: &Context<'_>, identity: &Identity) -> Result<(), Refusal> {
        let [token_ids, subjects, api_keys, clients, sessions] = &self.lists;
        let lists = [
            (token_ids, identity.token_id.as_ref(), Reason::TokenRevoked),
            (api_keys, identity.key_id.as_ref(), Reason::ApiKeyRevoked),
            (subjects, Some(&identity.subject), Reason::SubjectRevoked),
            (subjects, identity.unmapped_subject.as_ref(), Reason::SubjectRevoked),
            (subjects, identity.signed_in_subject.as_ref(), Reason::SubjectRevoked),
            (clients, identity.client.as_ref(), Reason::ClientRevoked),
            (sessions, identity.session_id.as_ref(), Reason::SessionRevoked),
        ];
        for (list, name, reason) in lists {
            if let Some(name) = name.filter(|_| !list.is_empty()) {
                cx.check("revocation", list.get(0, name.as_bytes()).is_none(), reason, &|| {
                    ("not on the revocation list".into(), quote(name))
                })?;
            }
        }
        for cutoff in identity.subjects().filter_map(|subject| self.cutoff(subject)) {
            cx.check(
                "issued_before",
                identity.issued_at >= Some(cutoff),
                Reason::IssuedBeforeCutoff,
                &|| {
                    let actual = identity.issued_at.map_or_else(|| "no issue time".into(), format_instant);
                    (format!("a credential issued at or after {}", format_instant(cutoff)), actual)
                },
            )?;
        }
        Ok(())
    }
}

impl Content for Revoked {
    fn kind() -> DocumentKind {
        DocumentKind::Revocations
    }

    fn parse(body: Pieces<'_>) -> Result<Self, String> {
        Self::fetched(body).map_err(|error| error.to_string())
    }

    fn pages(&self) -> Option<Vec<&[u8]>> {
        Some(self.lists.iter().flat_map(Packed::pages).chain(self.issued_before.pages()).collect())
    }

    fn open(pages: Pages<'_>) -> Option<Self> {
        let lists: Vec<_> = LISTS.iter().map_while(|_| Packed::open(pages)).collect();
        Some(Self { lists: lists.try_into().ok()?, issued_before: Packed::open(pages)? })
    }
}

pub struct Revocations {
    inline: Option<Revoked>,
    remote: Option<DocumentId>,
}

impl Revocations {
    pub fn compile(settings: &settings::Revoked, registry: &mut Registry<'_>) -> Result<Self, Error> {
        let settings::Revoked { url, authorization_env, cache, .. } = settings;
        let remote = registry.list::<Revoked>(url.as_deref(), authorization_env.as_deref(), cache)?;
        Ok(Self { inline: Some(Revoked::inline(settings)).filter(|inline| !inline.is_empty()), remote })
    }

    /// Fails closed where the remote list has no usable copy.
    pub fn check(&self, cx: &Context<'_>, documents: &Documents, identity: &Identity) -> StageResult<()> {
        let check = || -> StageResult<()> {
            if let Some(inline) = &self.inline {
                inline.check(cx, identity)?;
            }
            if let Some(id) = self.remote {
                documents.get::<Revoked>(cx, id)?.0.check(cx, identity)?;
            }
            Ok(())
        };
        check().map_err(|not_ready| not_ready.by(identity.caller()))
    }
}
