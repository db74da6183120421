//! What a worker remembers: the tags of spent bundles, and its shares of placed matrices. With a
//! folder it remembers them across restarts.

mod chains;
mod error;
mod folder;
mod mutex;
mod quota;
mod share_file;
mod share_folders;
mod shares;
mod tags;

pub use chains::SegmentId;
pub use error::StateError;
pub use folder::StateFolder;
pub use quota::Owner;
pub use shares::{Draft, Listed, Loss, NewSegment, Share, Shares};
pub use tags::SeenTags;
