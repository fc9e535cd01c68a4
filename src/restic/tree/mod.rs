//! What a tree refers to. Trees are never rewritten, so nothing else in them is read.
//!
//! `content` and `subtree` are followed on a node of any type. restic follows them on files and directories only,
//! and so deletes the data under a type that it does not know.

mod parse;
mod scan;
#[cfg(test)]
mod tests;

use super::ids::BlobId;

#[derive(Debug, Default, PartialEq)]
pub struct References {
    pub data: Vec<BlobId>,
    pub trees: Vec<BlobId>,
    /// The first thing that `restic check` would object to, though it loses no data.
    pub oddity: Option<&'static str>,
}

impl References {
    /// Replaces what this holds with the references of one tree.
    pub fn read(&mut self, json: &[u8]) -> Result<(), String> {
        self.clear();
        if scan::scan(json, self).is_some() {
            return Ok(());
        }
        self.clear();
        parse::parse(json, self)
    }

    fn clear(&mut self) {
        self.data.clear();
        self.trees.clear();
        self.oddity = None;
    }

    /// Returns whether the id names a tree; all zeros is how Go writes none.
    fn add_subtree(&mut self, id: BlobId) -> bool {
        let present = id.0.0 != [0; 32];
        if present {
            self.trees.push(id);
        }
        present
    }

    fn judge(&mut self, node: Shape<'_>) {
        self.oddity = self.oddity.or(match node.kind {
            _ if !node.named => Some("a node without a name"),
            b"file" if !node.content => Some("a file without a content list"),
            b"dir" if !node.subtree => Some("a directory without a subtree"),
            b"file" | b"dir" | b"symlink" | b"dev" | b"chardev" | b"fifo" | b"socket" => None,
            _ => Some("a node of an unknown type"),
        });
    }
}

/// Which fields a node has.
#[derive(Default)]
struct Shape<'a> {
    kind: &'a [u8],
    named: bool,
    content: bool,
    subtree: bool,
}
