use std::path::Path;
use std::{fs, io};

use sdmm_formats::matrix_files::{
    BandWriter, Labels, MatrixFile, ReadOptions, check_output, read, write, write_atomically,
};
use sdmm_phases::numbers::{NumberMatrix, Values};

use crate::support::*;

fn round_trip(name: &str, matrix: &NumberMatrix, labels: &Labels) -> (Vec<u8>, MatrixFile) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    write(&path, matrix, labels, false).unwrap();
    (fs::read(&path).unwrap(), read(&path, &ReadOptions::default()).unwrap())
}

fn file_count(folder: &Path) -> usize {
    fs::read_dir(folder).unwrap().count()
}

#[test]
fn values_read_back_the_same_in_every_format() {
    for name in ["c.csv", "c.TSV", "c.txt", "c.npy", "c.mtx"] {
        for matrix in [
            signed(2, &[i64::MIN, 0, 1, 2, -3, i64::MAX]),
            signed(1, &[-1, 234]),
            floats(3, &[0.1, 1e300, 5e-324, -1.0 / 3.0, 2.0, f64::MAX]),
            floats(2, &[1.234, 2.345]),
        ] {
            let (_, file) = round_trip(name, &matrix, &Labels::default());
            assert_eq!(file.matrix, matrix, "{name}");
            assert!(file.notes.is_empty());
        }
    }
}

#[test]
fn labels_read_back_the_same() {
    let awkward = [
        "a",
        "=1+1",
        "",
        "0",
        "2020",
        "NA",
        "'x",
        "'=x",
        "#1",
        " b ",
        "c,\"d\";\te\nf",
        "é",
        "-",
        "sep=;",
        "2024-01-31",
        "'",
    ];
    for name in ["c.csv", "c.tsv", "c.txt"] {
        for (label, size) in awkward.into_iter().flat_map(|label| [(label, 1), (label, 2)]) {
            let matrix = signed(size, &[2020, 2021, 3, 4][..size * size]);
            let some = names(&[label, "z"][..size]);
            for (rows, cols) in [(&some, &some), (&some, &None), (&None, &some)] {
                let labels = Labels { rows: rows.clone(), cols: cols.clone() };
                let (_, file) = round_trip(name, &matrix, &labels);
                assert_eq!((&file.matrix, &file.labels), (&matrix, &labels), "{name} {label:?}");
            }
        }
    }
}

#[test]
fn labels_are_guarded_against_spreadsheets() {
    let labels = Labels { rows: names(&["@x"]), cols: names(&["=A1", "007", "SEPT2", "x1"]) };
    let (bytes, _) = round_trip("c.csv", &signed(1, &[-1, 2, 3, 4]), &labels);
    assert_eq!(String::from_utf8(bytes).unwrap(), ",\"'=A1\",'007,'SEPT2,x1\n\"'@x\",-1,2,3,4\n");
}

#[test]
#[cfg(target_endian = "little")]
fn npy_output_is_what_numpy_writes() {
    let matrix = big(2, &["1", "-2", "3", "-4", "5", "127"]);
    assert_eq!(round_trip("c.npy", &matrix, &Labels::default()).0, fixture_bytes("int64.npy"));
}

#[test]
fn wide_integers_need_a_format_that_holds_them() {
    let folder = tempfile::tempdir().unwrap();
    let unsigned = big(1, &["1", "18446744073709551615"]);
    let (_, file) = round_trip("c.npy", &unsigned, &Labels::default());
    assert_eq!(file.matrix, matrix(1, 2, Values::Unsigned(vec![1, u64::MAX])));
    assert_eq!(round_trip("c.mtx", &unsigned, &Labels::default()).1.matrix, unsigned);

    let mixed = big(1, &["-1", "18446744073709551615"]);
    assert_eq!(round_trip("c.csv", &mixed, &Labels::default()).1.matrix, mixed);
    for path in ["c.npy", "c.mtx"].map(|name| folder.path().join(name)) {
        assert!(!check_output(&path).unwrap().holds_any_integer());
        let error = write(&path, &mixed, &Labels::default(), false).unwrap_err();
        assert!(error.to_string().contains("64-bit"));
    }
    assert_eq!(file_count(folder.path()), 0);
}

#[test]
fn bands_make_the_file_that_the_whole_does() {
    let folder = tempfile::tempdir().unwrap();
    let labels = Labels { rows: names(&["a", "b", "c"]), cols: names(&["x", "y"]) };
    let most = "18446744073709551615";
    let bands = [signed(2, &[1, 2, 3, 4]), big(1, &["5", most])];
    for name in ["c.csv", "c.npy", "c.mtx"] {
        let path = folder.path().join(name);
        let mut writer = BandWriter::create(&path, 3, 2, &labels).unwrap();
        bands.iter().for_each(|band| writer.push(band).unwrap());
        assert!(!path.exists());
        writer.finish().unwrap();
        let whole = big(3, &["1", "2", "3", "4", "5", most]);
        assert_eq!(fs::read(&path).unwrap(), round_trip(name, &whole, &labels).0, "{name}");
    }
    let mut writer = BandWriter::create(&folder.path().join("d.npy"), 3, 2, &labels).unwrap();
    writer.push(&signed(2, &[-1, 2, 3, 4])).unwrap();
    assert!(writer.push(&bands[1]).unwrap_err().to_string().contains("64-bit"));
    drop(writer);
    assert_eq!(file_count(folder.path()), 3);
}

#[test]
fn a_vector_is_written_in_one_dimension() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("c.npy");
    write(&path, &signed(1, &[1, 2]), &Labels::default(), true).unwrap();
    let file = read(&path, &ReadOptions::default()).unwrap();
    assert_eq!((file.is_vector, file.matrix), (true, signed(2, &[1, 2])));
}

#[test]
fn unusable_paths_are_bad_input() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("folder.csv")).unwrap();
    for (name, cause) in
        [("c.xlsx", "extension"), ("no/c.csv", "does not exist"), ("folder.csv", "directory")]
    {
        let path = folder.path().join(name);
        let error = check_output(&path).unwrap_err();
        assert!(error.is_bad_input() && error.to_string().contains(cause), "{error}");
        assert!(read(&path, &ReadOptions::default()).unwrap_err().is_bad_input());
    }
    assert_eq!(file_count(folder.path()), 1);
}

#[test]
fn a_failed_write_leaves_the_old_file_alone() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("c.csv");
    fs::write(&path, "old").unwrap();
    let error = write_atomically(&path, |out| {
        out.write_all(&vec![b'1'; 1 << 20])?;
        Err(io::ErrorKind::StorageFull.into())
    });
    assert!(!error.unwrap_err().is_bad_input());
    assert_eq!((fs::read(&path).unwrap(), file_count(folder.path())), (b"old".to_vec(), 1));
}

#[test]
#[cfg(unix)]
fn replacing_a_file_keeps_its_links_and_permissions() {
    use std::os::unix::fs::{PermissionsExt, symlink};

    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("c.csv");
    let link = folder.path().join("link.csv");
    fs::write(&path, "old").unwrap();
    fs::set_permissions(&path, fs::Permissions::from_mode(0o640)).unwrap();
    symlink(&path, &link).unwrap();
    write_atomically(&link, |out| out.write_all(b"new")).unwrap();
    assert_eq!(fs::read(&path).unwrap(), b"new");
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o640);
}

#[test]
fn replacing_a_file_keeps_its_owner_and_group() {
    use std::os::unix::fs::{MetadataExt, chown};
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("c.csv");
    fs::write(&path, "old").unwrap();
    // Only root can give a file away. Anyone else may have a second group.
    let groups = std::process::Command::new("id").arg("-G").output().unwrap().stdout;
    let group = String::from_utf8(groups).unwrap().split_whitespace().last().unwrap().parse().ok();
    chown(&path, Some(4321), Some(8765)).or_else(|_| chown(&path, None, group)).unwrap();
    let owners = || fs::metadata(&path).map(|file| (file.uid(), file.gid(), file.mode())).unwrap();
    let before = owners();
    write(&path, &signed(1, &[7]), &Labels::default(), false).unwrap();
    assert_eq!((owners(), fs::read(&path).unwrap()), (before, b"7\n".into()));
}
