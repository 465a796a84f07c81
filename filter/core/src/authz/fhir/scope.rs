//! The syntax of SMART's resource scopes, versions 1 and 2.

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ScopeContext {
    Patient,
    User,
    System,
}

impl ScopeContext {
    pub fn name(self) -> &'static str {
        match self {
            Self::Patient => "patient",
            Self::User => "user",
            Self::System => "system",
        }
    }
}

pub struct Scope<'a> {
    pub context: ScopeContext,
    resource_type: &'a str,
    /// Letters of `cruds`, in that order.
    permissions: &'a str,
    pub has_parameters: bool,
}

impl<'a> Scope<'a> {
    /// Returns `None` for any other kind of scope, and for letters out of order, which SMART leaves undefined.
    pub fn parse(scope: &'a str) -> Option<Self> {
        let (scope, parameters) =
            scope.split_once('?').map_or((scope, None), |(scope, query)| (scope, Some(query)));
        let (context, rest) = scope.split_once('/')?;
        let context = [ScopeContext::Patient, ScopeContext::User, ScopeContext::System]
            .into_iter()
            .find(|known| known.name() == context)?;
        let (resource_type, permissions) = rest.split_once('.')?;
        let permissions = match permissions {
            "read" => "rs",
            "write" => "cud",
            "*" => "cruds",
            letters => letters,
        };
        let mut order = "cruds".chars();
        let is_ordered =
            !permissions.is_empty() && permissions.chars().all(|letter| order.any(|next| next == letter));
        is_ordered.then_some(Self {
            context,
            resource_type,
            permissions,
            has_parameters: parameters.is_some(),
        })
    }

    /// Whether the scope allows a search of at least one type.
    pub fn may_search(&self) -> bool {
        self.permissions.contains('s')
    }

    /// Without a `permission`, any letter is enough. If there is no resource type either, any type is enough.
    /// A bundle or an operation shows no more than that in its request line.
    pub fn grants(&self, resource_type: Option<&str>, permission: Option<char>) -> bool {
        let has_type = match resource_type {
            _ if self.resource_type == "*" => true,
            Some(resource_type) => self.resource_type == resource_type,
            None => permission.is_none(),
        };
        has_type && permission.is_none_or(|letter| self.permissions.contains(letter))
    }
}
