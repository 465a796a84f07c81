//! An identity as JSON. The application, OPA and a page's script all get it in this form.

use super::Identity;
use crate::base::json::ObjectWriter;

const USUAL_BYTES: usize = 384;

impl Identity {
    /// The object is still open, so that a caller can add members beside `subject` and `context`.
    pub fn envelope(&self) -> ObjectWriter {
        self.envelope_with_peer(self.own_peer())
    }

    pub fn envelope_with_peer(&self, peer: Option<&str>) -> ObjectWriter {
        let mut envelope = ObjectWriter::with_capacity(USUAL_BYTES);
        envelope.object("subject", |subject| {
            subject.optional_strings(&[("sub", Some(&self.subject)), ("email", self.email.as_deref())]);
            subject.list("roles", &self.roles);
            subject.list("groups", &self.groups);
            subject.optional_strings(&[("fhirUser", self.fhir_user.as_deref())]);
        });
        envelope.object("context", |context| {
            context.list("scopes", &self.scopes);
            context.optional_strings(&[
                ("tenant", self.tenant.as_deref()),
                ("method", Some(self.method.name())),
                ("issuer", self.issuer.as_deref()),
                ("client", self.client.as_deref()),
                ("actor", self.actor.as_deref()),
                ("peer", peer),
                ("patient", self.patient.as_deref()),
            ]);
            if self.groups_left_out {
                context.raw("groups_overage", "true");
            }
        });
        envelope
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_members_keep_their_order_and_absent_ones_are_left_out() {
        assert_eq!(
            Identity::default().envelope().finish(),
            r#"{"subject":{"sub":"","roles":[],"groups":[]},"context":{"scopes":[],"method":"jwt"}}"#
        );
        let full = Identity {
            subject: "a\"\n/é".into(),
            email: Some("e".into()),
            roles: vec!["r".into(), "s".into()],
            groups: vec!["g".into()],
            fhir_user: Some("f".into()),
            scopes: vec!["o".into()],
            tenant: Some("t".into()),
            issuer: Some("i".into()),
            client: Some("c".into()),
            patient: Some("p".into()),
            groups_left_out: true,
            ..Identity::default()
        };
        let expected = concat!(
            r#"{"subject":{"sub":"a\"\n/é","email":"e","roles":["r","s"],"groups":["g"],"fhirUser":"f"},"#,
            r#""context":{"scopes":["o"],"tenant":"t","method":"jwt","issuer":"i","client":"c","patient":"p","#,
            r#""groups_overage":true}}"#
        );
        assert_eq!(full.envelope().finish(), expected);
    }
}
