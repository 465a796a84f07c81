//! Calls to an issuer's endpoints, as one of its OAuth clients.

use base64::{Engine, engine::general_purpose::STANDARD};

use crate::base::{
    outbound::{Call, Endpoint},
    time::Millis,
};

/// This type has no `Debug`, because it holds a secret.
pub struct Client {
    pub id: String,
    /// A public client has no secret.
    pub secret: Option<String>,
    pub timeout: Millis,
    pub most_bytes: usize,
}

impl Client {
    /// `methods` are the ways to authenticate that the endpoint is known to take.
    pub fn post(&self, endpoint: Endpoint, methods: &[String], parameters: &[(&str, &str)]) -> Call {
        let takes = |method: &str| methods.iter().any(|known| known == method);
        let mut form = form_urlencoded::Serializer::new(String::new());
        form.extend_pairs(parameters);
        let encode = |text: &str| form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>();
        let mut authorization = None;
        match &self.secret {
            Some(secret) if takes("client_secret_post") && !takes("client_secret_basic") => {
                form.append_pair("client_secret", secret);
            }
            // RFC 6749, section 2.3.1, wants both parts encoded first.
            Some(secret) => {
                authorization = Some(format!(
                    "Basic {}",
                    STANDARD.encode(format!("{}:{}", encode(&self.id), encode(secret)))
                ))
            }
            None => {}
        }
        if authorization.is_none() && !parameters.iter().any(|(name, _)| *name == "client_id") {
            form.append_pair("client_id", &self.id);
        }
        let body = Some(form.finish());
        Call {
            endpoint,
            authorization,
            body,
            frame: None,
            content_type: Call::FORM,
            timeout: self.timeout,
            most_bytes: self.most_bytes,
        }
    }
}
