//! Lets the configurations in one VM share large values. A value is freed when its last user drops it.

use std::{
    cell::RefCell,
    rc::{Rc, Weak},
};

use super::{
    content::{Content, DocumentKind},
    source::Source,
};

#[derive(Default)]
pub struct Pool {
    contents: RefCell<Vec<PooledContent>>,
    sources: RefCell<Vec<Weak<[Source]>>>,
}

/// Content is found by the digest of its body, so two sources share it only if both served the same bytes.
struct PooledContent {
    kind: DocumentKind,
    digest: [u8; 32],
    content: Weak<dyn Content>,
}

impl Pool {
    pub(super) fn find(&self, kind: DocumentKind, digest: &[u8; 32]) -> Option<Rc<dyn Content>> {
        let contents = self.contents.borrow();
        let mut same = contents.iter().filter(|pooled| pooled.digest == *digest && pooled.kind == kind);
        same.find_map(|pooled| pooled.content.upgrade())
    }

    pub(super) fn add(&self, kind: DocumentKind, digest: [u8; 32], content: &Rc<dyn Content>) {
        let pooled = PooledContent { kind, digest, content: Rc::downgrade(content) };
        let mut contents = self.contents.borrow_mut();
        match contents.iter_mut().find(|old| old.content.strong_count() == 0) {
            Some(freed) => *freed = pooled,
            None => contents.push(pooled),
        }
    }

    /// Returns an equal list of another configuration, if there is one. With many tenants, the list is large.
    pub fn share_sources(&self, sources: &Rc<[Source]>) -> Rc<[Source]> {
        let mut lists = self.sources.borrow_mut();
        lists.retain(|list| list.strong_count() > 0);
        let is_equal = |list: &Rc<[Source]>| {
            list.len() == sources.len()
                && list.iter().zip(&**sources).all(|(a, b)| a.is_same(b) && a.is_optional == b.is_optional)
        };
        lists.iter().filter_map(Weak::upgrade).find(is_equal).unwrap_or_else(|| {
            lists.push(Rc::downgrade(sources));
            Rc::clone(sources)
        })
    }
}
