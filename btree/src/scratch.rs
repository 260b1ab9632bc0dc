//! Who owns a tree's pages: the checkpoint, or for a scratch tree the handle.

use std::sync::Arc;

use parking_lot::Mutex;
use tamarack_base::Result;
use tamarack_pager::{Draft, LoosePages, Operation, PageSet, PageWriter};

use crate::node::Frame;
use crate::{Builder, Forest, Tree};

impl Forest {
    /// Makes an empty tree whose pages are all [loose](LoosePages). Dropping its last clone, or a
    /// crash, frees them without reading any.
    pub fn scratch_tree(&self) -> Result<Tree> {
        let mut pages = LoosePages::new(&self.pager);
        let root = pages.allocate(|page| Frame::root(self.limits, 0).build(page, []))?;
        Ok(Tree { scratch: Some(Arc::new(Mutex::new(pages))), ..self.tree(root) })
    }
}

impl Builder {
    /// Writes the rest, and gives a [scratch tree](Forest::scratch_tree).
    pub fn finish_scratch(self) -> Result<Tree> {
        let (tree, pages) = self.finish()?;
        Ok(Tree { scratch: Some(Arc::new(Mutex::new(pages))), ..tree })
    }
}

impl Tree {
    /// The pages that a [scratch tree](Forest::scratch_tree) has. `None` for any other tree.
    pub fn scratch_pages(&self) -> Option<u64> {
        self.scratch.as_ref().map(|pages| pages.lock().len())
    }

    pub(crate) fn allocate_node<'o>(
        &self,
        operation: &'o Operation<'_>,
        draft: Draft<'o>,
    ) -> Result<PageWriter<'o>> {
        let node = operation.allocate(draft)?;
        if let Some(own) = &self.scratch {
            own.lock().detach(operation, &PageSet::from_iter([node.id()]));
        }
        Ok(node)
    }

    pub(crate) fn free_node(&self, node: PageWriter<'_>) {
        // First, because another writer of this tree may get the id as soon as it is free.
        if let Some(own) = &self.scratch {
            own.lock().forget(node.id());
        }
        node.free();
    }

    /// Takes on `pages`, in the operation that links to them.
    pub(crate) fn attach(&self, operation: &Operation<'_>, pages: &mut LoosePages) {
        match &self.scratch {
            Some(own) => own.lock().append(pages),
            None => pages.attach(operation),
        }
    }

    /// Gives up `pages`, in the operation that removes the link to them.
    #[inline]
    pub(crate) fn detach(&self, operation: &Operation<'_>, pages: &PageSet) -> Option<LoosePages> {
        (!pages.is_empty()).then(|| match &self.scratch {
            Some(own) => own.lock().split_off(pages),
            None => {
                let mut loose = LoosePages::new(&self.forest.pager);
                loose.detach(operation, pages);
                loose
            }
        })
    }
}
