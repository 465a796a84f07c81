//! A body that stays with the host, and is read a piece at a time. A VM never gives memory back, so one whole
//! copy of a long list would count against each worker for good.

/// Returns the next piece of the body from this offset, or an empty one at its end.
pub type ReadFrom<'a> = &'a dyn Fn(usize) -> Vec<u8>;

pub const NO_MORE: ReadFrom<'static> = &|_| Vec::new();

#[derive(Clone, Copy)]
pub struct Pieces<'a> {
    /// This is the whole body, unless the body is a long list.
    pub first: &'a [u8],
    pub from: ReadFrom<'a>,
}

impl<'a> Pieces<'a> {
    pub fn whole(first: &'a [u8]) -> Self {
        Self { first, from: NO_MORE }
    }

    pub fn try_for_each<E>(self, mut visit: impl FnMut(&[u8]) -> Result<(), E>) -> Result<(), E> {
        visit(self.first)?;
        let mut offset = self.first.len();
        loop {
            let piece = (self.from)(offset);
            if piece.is_empty() {
                return Ok(());
            }
            visit(&piece)?;
            offset += piece.len();
        }
    }
}
