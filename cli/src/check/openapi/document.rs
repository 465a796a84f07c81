//! Reads the few members of an OpenAPI description that say where an operation is and who may call it.

use std::path::Path;

use typed_arena::Arena;

use super::{
    files::{Files, Member, ValueRef},
    security::{Requirement, Scheme},
    servers::{self, Server},
};
use crate::{check::Findings, report::Report, source::Source};

const METHODS: [&str; 8] = ["get", "put", "post", "delete", "options", "head", "patch", "trace"];
const ROOT_MEMBERS: &str =
    "openapi info jsonSchemaDialect servers paths webhooks components security tags externalDocs";
const PATH_MEMBERS: &str = "summary description servers parameters";
const OPERATION_MEMBERS: &str = "tags summary description externalDocs operationId parameters requestBody \
    responses callbacks deprecated security servers";

pub struct Description {
    pub name: String,
    pub operations: Vec<Operation>,
}

pub struct Operation {
    pub method: String,
    pub path: String,
    pub id: Option<String>,
    /// A warning without text that points at the operation's method, in the file that holds it.
    pub blank_warning: Report,
    pub servers: Vec<Server>,
    /// A caller has to meet any one of these requirements.
    pub security: Vec<Requirement>,
}

struct Reader<'a, 'f> {
    files: Files<'a>,
    root: ValueRef<'a>,
    /// The value of --server, which replaces every `servers` in the description.
    server: Option<&'f str>,
    findings: &'f mut Findings,
    operations: Vec<Operation>,
    /// The number of webhooks and callbacks.
    outgoing: usize,
}

/// An error in one operation goes to `findings`, and the other operations are still read.
pub(in crate::check) fn read(
    source: Source,
    path: &Path,
    server: Option<&str>,
    findings: &mut Findings,
) -> Result<Description, Report> {
    let (name, arena, errors) = (source.name.clone(), Arena::new(), findings.errors.len());
    let files = Files::new(&arena);
    let root = files.add(source, path)?;
    let version = files.member(root, "openapi")?;
    let text = version.map(|part| part.node.to_json().to_string()).unwrap_or_default();
    if !matches!(text.trim_matches('"').split('.').collect::<Vec<_>>()[..], ["3", "0" | "1", ..]) {
        let remedy = "use an OpenAPI 3.0 or 3.1 description. Convert a Swagger 2.0 file first";
        return Err(version.unwrap_or(root).error("`openapi` must be version 3.0 or 3.1", remedy));
    }

    let mut reader = Reader { files, root, server, findings, operations: Vec::new(), outgoing: 0 };
    reader.description()?;
    let Reader { operations, outgoing, findings, .. } = reader;
    if outgoing > 0 {
        findings.notes.push(format!(
            "webhooks and callbacks ({outgoing} in {name}) were not compared, because the API sends those requests"
        ));
    }
    if operations.is_empty() && findings.errors.len() == errors {
        return Err(Report::error(format!("{name} has no operations"), "list the operations under `paths`"));
    }
    Ok(Description { name, operations })
}

fn is_extension(name: &str) -> bool {
    name.starts_with("x-")
}

impl<'a> Reader<'a, '_> {
    fn description(&mut self) -> Result<(), Report> {
        let members = self.files.entries(self.root)?.unwrap_or_default();
        self.examine_members(&members, ROOT_MEMBERS);
        let Some(paths) = members.iter().find(|member| member.name == "paths") else { return Ok(()) };
        for item in self.object(paths)?.iter().filter(|item| !is_extension(item.name)) {
            let outcome = self.path_item(item);
            self.findings.errors.extend(outcome.err());
        }
        Ok(())
    }

    fn path_item(&mut self, item: &Member<'a>) -> Result<(), Report> {
        if !item.name.starts_with('/') {
            return Err(item.value.error("a path must start with a slash", "write it like /orders/{id}"));
        }
        let (mut methods, others): (Vec<_>, Vec<_>) =
            self.object(item)?.into_iter().partition(|member| METHODS.contains(&member.name));
        self.examine_members(&others, PATH_MEMBERS);
        methods.sort_by_key(|method| METHODS.iter().position(|known| *known == method.name));
        for method in &methods {
            match self.operation(item, method) {
                Ok(operation) => self.operations.push(operation),
                Err(error) => self.findings.errors.push(error),
            }
        }
        Ok(())
    }

    fn operation(&mut self, item: &Member<'a>, method: &Member<'a>) -> Result<Operation, Report> {
        let members = self.object(method)?;
        self.examine_members(&members, OPERATION_MEMBERS);
        let (files, own) = (&self.files, method.value);
        let security = files.member(own, "security")?.or(files.member(self.root, "security")?);
        Ok(Operation {
            method: method.name.to_ascii_uppercase(),
            path: item.name.into(),
            id: files.text(own, "operationId")?.map(String::from),
            blank_warning: method.locate_report(Report::warning("", "")),
            servers: match self.server {
                Some(url) => vec![Server::parse(url)],
                None => servers::read(files, [own, item.value, self.root])?,
            },
            security: security.map(|list| self.security(list)).transpose()?.unwrap_or_default(),
        })
    }

    /// Returns the members of a value that should be an object, and warns if it is not one.
    fn object(&mut self, entry: &Member<'a>) -> Result<Vec<Member<'a>>, Report> {
        Ok(self.files.entries(entry.value)?.unwrap_or_else(|| {
            let problem = format!("{:?} is not an object, so its contents were not checked", entry.name);
            let remedy = "write the object here, or refer to its file, like {$ref: orders.yaml}";
            self.findings.warnings.push(entry.locate_report(Report::warning(problem, remedy)));
            Vec::new()
        }))
    }

    /// Warns of each unknown member, because it may be a misspelt method or a misspelt `security`.
    fn examine_members(&mut self, members: &[Member<'a>], known: &str) {
        for member in members {
            // This extension of Amazon API Gateway defines an operation for every method, so it is not ignored.
            let is_ignored = is_extension(member.name) && member.name != "x-amazon-apigateway-any-method";
            if !is_ignored && !known.split(' ').any(|name| name == member.name) {
                let problem =
                    format!("{:?} is not an OpenAPI field at this level, so it was ignored", member.name);
                let remedy = "correct the field's spelling or indentation. Write each method in lower \
                    case, as a separate field";
                self.findings.warnings.push(member.locate_report(Report::warning(problem, remedy)));
            } else if ["webhooks", "callbacks"].contains(&member.name) {
                self.outgoing += member.value.node.entries().len();
            }
        }
    }

    fn security(&self, list: ValueRef<'a>) -> Result<Vec<Requirement>, Report> {
        let requirement = |part: ValueRef<'a>| match self.files.entries(part)? {
            Some(schemes) => schemes.iter().map(|scheme| self.scheme(scheme.name, scheme.value)).collect(),
            // Treating this value as `{}` would mean that anybody may call the operation.
            None => Err(part.error("a security requirement must be a map", "write it like {oauth: []}")),
        };
        self.files.items(list, "`security`")?.into_iter().map(requirement).collect()
    }

    fn scheme(&self, name: &str, needs: ValueRef<'a>) -> Result<Scheme, Report> {
        let files = &self.files;
        let defined =
            ["components", "securitySchemes", name].into_iter().try_fold(self.root, |part, step| {
                files.member(part, step)?.ok_or_else(|| {
                    let problem = format!("the security scheme {name:?} is not defined");
                    needs.error(problem, "add the scheme to `components.securitySchemes`")
                })
            })?;
        let text = |name| files.text(defined, name).map(|text| text.unwrap_or_default().to_ascii_lowercase());
        Ok(Scheme {
            kind: text("type")?,
            http: text("scheme")?,
            parameter: text("name")?,
            location: text("in")?,
            needs: files.texts(&files.items(needs, "the value of a security requirement")?)?,
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};
    use serde_json::{Value, json};

    use super::*;

    fn of(description: &Value) -> Result<Vec<Operation>, Report> {
        let (source, mut findings) =
            (Source::new("api".into(), &description.to_string()), Findings::default());
        let read = read(source, Path::new("no-such-folder/api"), None, &mut findings)?;
        findings.errors.pop().map_or(Ok(read.operations), Err)
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::default()
        })]

        #[test]
        fn a_reference_finds_an_item_by_any_name(name in "[a-c~/%{} .é01]{1,8}", base in "(/[a-z]{1,4}){0,3}") {
            let token = name.replace('~', "~0").replace('/', "~1");
            let token = percent_encoding::utf8_percent_encode(&token, percent_encoding::NON_ALPHANUMERIC);
            let found = of(&json!({
                "openapi": "3.1.0",
                "servers": [{"url": "https://h{base}/", "variables": {"base": {"default": base}}}],
                "paths": {"/a": {"$ref": format!("#/items/{token}")}},
                "items": {name: {"put": {}}},
            })).unwrap();
            prop_assert_eq!((&*found[0].method, &found[0].servers[0].base), ("PUT", &base));
        }

        #[test]
        fn any_url_or_reference_is_read_or_refused_with_its_place(text in "[#/{}:~%aé0]{0,12}") {
            let server = json!({"url": text, "variables": {"a": {"default": "{a}"}}});
            for item in [json!({"$ref": text, "get": {}}), json!({"get": {"servers": [server]}})] {
                match of(&json!({"openapi": "3.0.3", "paths": {"/a": item}})) {
                    Ok(found) => {
                        let base = &found[0].servers[0].base;
                        prop_assert!(base.is_empty() || (base.starts_with('/') && !base.ends_with('/')));
                    }
                    Err(report) => prop_assert_eq!(&json!(report)["line"], 1),
                }
            }
        }
    }
}
