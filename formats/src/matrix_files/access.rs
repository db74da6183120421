//! Gives a new file the access rules of the one that it replaces, and never wider ones.

use std::fs::{File, Metadata, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::Path;

use rustix::fs::{XattrFlags, fremovexattr, fsetxattr, getxattr};

/// The extended attribute that holds a POSIX ACL. A file that has one shows the ACL's mask in its
/// group bits, so its mode alone would give the whole group what was meant for a few.
const POSIX_ACL: &str = "system.posix_acl_access";
const NFS_ACL: &str = "system.nfs4_acl";
const SELINUX_LABEL: &str = "security.selinux";
/// Linux's limit on an extended attribute.
const MAX_ATTRIBUTE_BYTES: usize = 1 << 16;

/// Gives `file`, which so far only its owner can open, the owner, group, mode and ACL of the file
/// at `old_path`. What cannot be kept is made up for by allowing less.
pub(super) fn inherit(file: &File, old_path: &Path, old: &Metadata) -> io::Result<()> {
    // Only root may give a file away, but its owner may choose among their own groups.
    let has_group = fchown(file, Some(old.uid()), Some(old.gid()))
        .or_else(|_| fchown(file, None, Some(old.gid())))
        .is_ok()
        || file.metadata()?.gid() == old.gid();
    let set = |name, value: &[u8]| fsetxattr(file, name, value, XattrFlags::empty());
    let set_mode = |mode| file.set_permissions(Permissions::from_mode(mode));
    if let Some(label) = attribute(old_path, SELINUX_LABEL) {
        // Where the policy forbids this, the policy has chosen the label.
        let _ = set(SELINUX_LABEL, &label);
    }
    // The folder's default ACL may name users whom the old file kept out. This fails if there is
    // none.
    let _ = fremovexattr(file, POSIX_ACL);

    let acl = |name| Some((name, attribute(old_path, name)?));
    match acl(POSIX_ACL).or_else(|| acl(NFS_ACL)) {
        Some((name, acl)) => {
            set_mode(old.mode() & !0o077)?;
            // An ACL speaks of "the group", and may name users that this namespace lacks. Without
            // it, the file stays its owner's alone.
            if has_group {
                let _ = set(name, &acl);
            }
            Ok(())
        }
        None if has_group => set_mode(old.mode()),
        None => {
            // People move between the group and the others, so both get only what both had.
            let common = old.mode() & old.mode() >> 3 & 0o007;
            set_mode(old.mode() & !0o077 | common << 3 | common)
        }
    }
}

/// The value of a file's extended attribute, if it has that one.
fn attribute(path: &Path, name: &str) -> Option<Vec<u8>> {
    let mut value = vec![0; MAX_ATTRIBUTE_BYTES];
    let length = getxattr(path, name, &mut value[..]).ok()?;
    value.truncate(length);
    Some(value)
}
