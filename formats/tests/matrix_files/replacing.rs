//! Who may read an output that takes the place of another file.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use rustix::fs::{Mode, OFlags, XattrFlags, getxattr, setxattr};
use sdmm_formats::matrix_files::write_atomically;

const ACCESS_ACL: &str = "system.posix_acl_access";

/// An ACL in Linux's encoding, by which the owner may read and write, and one other user may read.
fn acl_for_one_reader() -> Vec<u8> {
    let entry = |tag: u16, rights: u16, id: u32| {
        [&tag.to_le_bytes()[..], &rights.to_le_bytes(), &id.to_le_bytes()].concat()
    };
    let owner = entry(0x01, 6, u32::MAX);
    let reader = entry(0x02, 4, 4321);
    let group = entry(0x04, 0, u32::MAX);
    let mask = entry(0x10, 4, u32::MAX);
    let others = entry(0x20, 0, u32::MAX);
    [2_u32.to_le_bytes().into(), owner, reader, group, mask, others].concat()
}

/// A file's mode, and its ACL if it has one.
fn access(path: &Path) -> (u32, Option<Vec<u8>>) {
    let mut acl = [0; 256];
    let length = getxattr(path, ACCESS_ACL, &mut acl[..]).ok();
    (fs::metadata(path).unwrap().permissions().mode(), length.map(|length| acl[..length].into()))
}

#[test]
#[ignore = "needs POSIX ACLs"]
fn a_replaced_file_has_the_readers_that_it_had_needs_acl() {
    let folder = tempfile::tempdir().unwrap();
    let with_acl = folder.path().join("shared.csv");
    let without = folder.path().join("plain.csv");
    for path in [&with_acl, &without] {
        fs::write(path, "old").unwrap();
        fs::set_permissions(path, Permissions::from_mode(0o640)).unwrap();
    }
    let acl = acl_for_one_reader();
    setxattr(&with_acl, ACCESS_ACL, &acl, XattrFlags::empty()).unwrap();
    let keeps_access = |path: &Path| {
        let before = access(path);
        write_atomically(path, |out| out.write_all(b"new")).unwrap();
        assert_eq!((access(path), fs::read(path).unwrap()), (before, b"new".into()));
    };
    keeps_access(&with_acl);
    // A new file in the folder would now get the ACL.
    setxattr(folder.path(), "system.posix_acl_default", &acl, XattrFlags::empty()).unwrap();
    keeps_access(&without);
}

#[test]
fn a_file_has_no_name_until_it_is_whole_wherever_the_system_allows_that() {
    let folder = tempfile::tempdir().unwrap();
    let flags = OFlags::TMPFILE | OFlags::WRONLY;
    let drafts = usize::from(rustix::fs::open(folder.path(), flags, Mode::empty()).is_err());
    let names = || fs::read_dir(folder.path()).unwrap().count();
    write_atomically(&folder.path().join("c.csv"), |out| {
        assert_eq!(names(), drafts);
        out.write_all(b"1\n")
    })
    .unwrap();
    assert_eq!(fs::read(folder.path().join("c.csv")).unwrap(), b"1\n");
    assert_eq!(names(), 1);
}
