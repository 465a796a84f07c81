//! Private certificate authorities: they go into what is rendered, and `render` trusts them for its own calls.

use std::path::{Path, PathBuf};

use claimgate_core::outbound::{Call, CallError, Response, Url};
use ureq::tls::Certificate;

use crate::{
    failure::{Exit, Failure},
    http,
    source::Source,
};

const BEGIN: &str = "-----BEGIN CERTIFICATE-----";
const END: &str = "-----END CERTIFICATE-----";

#[derive(Clone)]
pub struct PrivateCa {
    /// The host that the file is for. Without one, the file is for every host.
    host: Option<String>,
    file: PathBuf,
}

impl PrivateCa {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        match text.split_once('=').filter(|(host, _)| !host.contains('/')) {
            Some(("", _) | (_, "")) => Err("write it like ca.pem, or auth.example.com=ca.pem"),
            Some((host, file)) => Ok(Self { host: Some(host.to_ascii_lowercase()), file: file.into() }),
            None => Ok(Self { host: None, file: text.into() }),
        }
    }
}

pub struct CertificateAuthorities {
    private: Vec<(Option<String>, String)>,
    /// The PEM text of --ca-file, which the proxy trusts for other hosts, if that file exists locally too.
    from_ca_file: Option<String>,
}

impl CertificateAuthorities {
    pub fn read(options: &[PrivateCa], ca_file: Option<&Path>) -> Result<Self, Failure> {
        let private = options.iter().map(|option| Ok((option.host.clone(), read_pem(&option.file)?)));
        Ok(Self {
            private: private.collect::<Result<_, Failure>>()?,
            from_ca_file: ca_file.and_then(|path| read_pem(path).ok()),
        })
    }

    /// Returns the PEM text of the files that name this host, or else of the files that name no host.
    pub fn private(&self, url: &Url) -> Option<String> {
        let joined = |host: Option<&str>| {
            let files = self.private.iter().filter(|(named, _)| named.as_deref() == host);
            Some(files.map(|(_, pem)| pem.as_str()).collect::<String>()).filter(|pem| !pem.is_empty())
        };
        joined(Some(&url.host)).or_else(|| joined(None))
    }

    /// Fails if --private-ca names a host that is not called. After a typing mistake, the real host would be
    /// verified against the public authorities.
    pub fn require_use<'a>(&self, urls: impl Iterator<Item = &'a Url>) -> Result<(), Failure> {
        let hosts: Vec<_> = urls.filter(|url| url.tls).map(|url| &url.host).collect();
        match self.private.iter().filter_map(|(host, _)| host.as_ref()).find(|host| !hosts.contains(host)) {
            None => Ok(()),
            Some(host) => Err(Failure::new(
                Exit::Usage,
                format!("--private-ca names {host}, but the filter does not call that host over TLS"),
                format!("use one of these hosts, without a port: {hosts:?}"),
            )),
        }
    }

    pub fn perform(&self, call: &Call) -> Result<Response, CallError> {
        let trusting =
            |pem: &str| http::perform_trusting(call, &certificates(pem).map(|it| it.1).collect::<Vec<_>>());
        match (self.private(&call.endpoint.url), &self.from_ca_file) {
            (Some(pem), _) => trusting(&pem),
            // The local file may differ from the proxy's file of that name, so the system's authorities are tried
            // too.
            (None, Some(pem)) => trusting(pem).or_else(|_| http::perform(call)),
            (None, None) => http::perform(call),
        }
    }
}

/// Keeps the certificates alone, so that a private key in the same file is never printed.
fn read_pem(path: &Path) -> Result<String, Failure> {
    let source = Source::read(path)?;
    let pem: String = certificates(&source.text).map(|(text, _)| text).collect();
    if pem.is_empty() {
        let remedy = format!("use a PEM file that contains {BEGIN}");
        return Err(Failure::new(Exit::Invalid, format!("{} contains no certificate", source.name), remedy));
    }
    Ok(pem)
}

fn certificates(pem: &str) -> impl Iterator<Item = (String, Certificate<'static>)> {
    pem.split(BEGIN).skip(1).filter_map(|rest| {
        let lines: Vec<_> = rest.split_once(END)?.0.split_whitespace().collect();
        let text = format!("{BEGIN}\n{}\n{END}\n", lines.join("\n"));
        let certificate = Certificate::from_pem(text.as_bytes()).ok()?;
        Some((text, certificate))
    })
}
