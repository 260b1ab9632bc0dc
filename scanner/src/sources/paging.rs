use crate::Scanner;
use crate::macros::{lend_own, opaque_debug};

/// See [`paging`](crate::paging).
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct Paging<T, K, G, F> {
    page_size: usize,
    /// Gone once the last page is in.
    source: Option<(Option<K>, G, F)>,
    current: Option<Vec<T>>,
}

impl<T, K, G, F> Paging<T, K, G, F> {
    pub(crate) fn new(page_size: usize, key_of: G, fetch: F) -> Self {
        assert!(page_size > 0, "a page must have room for an item");
        Self { page_size, source: Some((None, key_of, fetch)), current: None }
    }
}

impl<T, K, E, G, F> Scanner for Paging<T, K, G, F>
where
    G: FnMut(&T) -> K,
    F: FnMut(Option<K>) -> Result<Vec<T>, E>,
{
    type Item = Vec<T>;
    type Error = E;

    fn advance(&mut self) -> Result<bool, E> {
        self.current = None;
        let Some((after, mut key_of, mut fetch)) = self.source.take() else { return Ok(false) };
        let page = fetch(after)?;
        if page.len() >= self.page_size {
            self.source = Some((page.last().map(&mut key_of), key_of, fetch));
        }
        self.current = Some(page).filter(|page| !page.is_empty());
        Ok(self.current.is_some())
    }

    lend_own!();

    fn close(&mut self) {
        (self.source, self.current) = (None, None);
    }
}

opaque_debug! {
    Paging<T, K, G, F>;
}
