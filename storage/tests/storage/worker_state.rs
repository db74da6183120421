use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use sdmm_algebra::{Field, Matrix};
use sdmm_storage::worker_state::{
    Draft, Loss, NewSegment, SeenTags, Shares, StateError, StateFolder,
};
use tempfile::tempdir;

use crate::support::{copy_over, files_under, fixture, matrix};

const HOUR: Duration = Duration::from_secs(3600);
const OWNER: [u8; 32] = [1; 32];

fn tags(folder: &Path) -> SeenTags {
    SeenTags::open(Some(&StateFolder::open(folder).unwrap())).unwrap()
}

/// The shares of a worker that has started.
fn shares(folder: &Path, quota: u64) -> Arc<Shares> {
    let shares = Shares::open(Some(&StateFolder::open(folder).unwrap()), quota, HOUR).unwrap();
    shares.sweep();
    shares.into()
}

fn first_segment(id: u8, field: Field) -> NewSegment {
    let abandoned = vec![];
    NewSegment { owner: OWNER, id: [id; 16], after: None, abandoned, field, rows: 30, cols: 40 }
}

fn written(shares: &Arc<Shares>, new: NewSegment) -> Result<Draft, StateError> {
    let entries = matrix(new.field, new.rows, new.cols, new.id[0].into());
    let mut draft = shares.reserve(new)?;
    draft.write(Some(5), entries.into()).map(|()| draft)
}

fn keep(shares: &Arc<Shares>, id: u8, field: Field) -> Result<(), StateError> {
    written(shares, first_segment(id, field))?.confirm()
}

/// A draft of one row more.
fn row(shares: &Arc<Shares>, id: u8, after: u8, abandoned: &[u8]) -> Result<Draft, StateError> {
    let abandoned = abandoned.iter().map(|&id| [id; 16]).collect();
    let first = first_segment(id, Field::m61());
    written(shares, NewSegment { after: Some([after; 16]), abandoned, rows: 1, ..first })
}

/// The entries of the segment `id`, if it is the last of its chain.
fn get(shares: &Shares, owner: [u8; 32], id: [u8; 16]) -> Option<Arc<Matrix>> {
    Some(shares.get(owner, id, &[]).ok()?.segments.last()?.to_matrix().into())
}

#[test]
fn a_file_of_tags_that_is_removed_is_written_again_and_a_replaced_folder_takes_none() {
    let folder = tempdir().unwrap();
    let seen = tags(folder.path());
    assert!(!seen.record([1; 16]).unwrap());
    fs::remove_file(&files_under(folder.path())[0]).unwrap();
    assert!(!seen.record([2; 16]).unwrap());
    drop(seen);
    let seen = tags(folder.path());
    assert!([1, 2].iter().all(|&n| seen.record([n; 16]).unwrap()));
    fs::rename(folder.path().join("state-v1"), folder.path().join("old")).unwrap();
    fs::create_dir_all(folder.path().join("state-v1/tags")).unwrap();
    assert!(seen.make_ready().is_err() && seen.record([3; 16]).is_err());
}

#[test]
fn tags_outlive_a_restart_and_a_torn_write() {
    let folder = tempdir().unwrap();
    let seen = tags(folder.path());
    assert_eq!([1, 2, 1].map(|n| seen.record([n; 16]).unwrap()), [false, false, true]);
    assert!(matches!(StateFolder::open(folder.path()), Err(StateError::InUse(_))));
    drop(seen);
    let file = &files_under(folder.path())[0];
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o77, 0);
    fs::write(file, [fs::read(file).unwrap(), vec![3; 5]].concat()).unwrap();
    assert!(!tags(folder.path()).record([3; 16]).unwrap());
    assert!([1, 2, 3].iter().all(|&n| tags(folder.path()).record([n; 16]).unwrap()));
    fs::create_dir(folder.path().join("state-v2")).unwrap();
    assert!(matches!(StateFolder::open(folder.path()), Err(StateError::Newer(_))));
}

#[test]
fn the_newest_million_tags_are_kept_in_bounded_space() {
    let folder = tempdir().unwrap();
    drop(tags(folder.path()));
    let (full, tag) = (229_376, u128::to_le_bytes);
    for number in 0..6 {
        let bytes: Vec<u8> = (number * full..(number + 1) * full).flat_map(tag).collect();
        fs::write(folder.path().join(format!("state-v1/tags/{number}")), bytes).unwrap();
    }
    let newest = 6 * full;
    let seen = tags(folder.path());
    assert!(seen.record(tag(0)).unwrap() && !seen.record(tag(newest)).unwrap());
    assert_eq!(files_under(folder.path()).len(), 6);
    drop(seen);
    let seen = tags(folder.path());
    assert!((newest - 1_000_000..=newest).step_by(1000).all(|n| seen.record(tag(n)).unwrap()));
    assert!(!seen.record(tag(0)).unwrap());
}

#[test]
fn shares_are_their_owners_within_the_quota() {
    let shares = Arc::new(Shares::open(None, 20_000, HOUR).unwrap());
    keep(&shares, 1, Field::m61()).unwrap();
    assert!(matches!(keep(&shares, 1, Field::m61()), Err(StateError::AlreadyKept)));
    keep(&shares, 2, Field::m61()).unwrap();
    let refusal = keep(&shares, 3, Field::m61());
    assert!(matches!(refusal, Err(StateError::OverQuota { needed: 9600, free: 800 })));
    assert!(get(&shares, [2; 32], [1; 16]).is_none() && !shares.release([2; 32], [1; 16]).unwrap());
    assert_eq!(*get(&shares, OWNER, [1; 16]).unwrap(), matrix(Field::m61(), 30, 40, 1));
    assert!(shares.release(OWNER, [1; 16]).unwrap() && get(&shares, OWNER, [1; 16]).is_none());
    drop(shares.reserve(first_segment(3, Field::m61())).unwrap());
    assert_eq!(shares.free_bytes(), 10_400);
}

#[test]
fn a_restart_keeps_sound_shares_and_drops_damaged_and_expired_ones() {
    let folder = tempdir().unwrap();
    let fields = ["m31", "bn254", "m61", "m61", "m61"].map(|name| name.parse::<Field>().unwrap());
    let before = shares(folder.path(), 1 << 20);
    (0..).zip(fields).for_each(|(id, field)| keep(&before, id, field).unwrap());
    before.release(OWNER, [4; 16]).unwrap();
    drop(before);
    let mut files = files_under(folder.path());
    files.sort();
    let mut bytes = fs::read(&files[2]).unwrap();
    bytes[800] ^= 1;
    fs::write(&files[2], bytes).unwrap();
    File::open(&files[3]).unwrap().set_modified(SystemTime::now() - 2 * HOUR).unwrap();
    fs::write(files[0].with_file_name(".half"), "written").unwrap();

    // A lower quota loses nothing.
    assert_eq!(shares(folder.path(), 10_000).count(), 1);
    let after = shares(folder.path(), 1 << 20);
    for (id, field) in fields.into_iter().enumerate() {
        let expected = (id < 2).then(|| matrix(field, 30, 40, id).into());
        assert_eq!(get(&after, OWNER, [id as u8; 16]), expected);
    }
    assert_eq!(files_under(folder.path()).len(), 2);
}

#[test]
fn use_renews_a_lease_and_disuse_ends_it() {
    let folder = tempdir().unwrap();
    let before = shares(folder.path(), 1 << 20);
    (1..=2).for_each(|id| keep(&before, id, Field::m61()).unwrap());
    drop(before);
    for file in files_under(folder.path()) {
        File::open(file).unwrap().set_modified(SystemTime::now() - HOUR * 3 / 4).unwrap();
    }
    get(&shares(folder.path(), 1 << 20), OWNER, [1; 16]).unwrap();
    let state = StateFolder::open(folder.path()).unwrap();
    let after = Shares::open(Some(&state), 1 << 20, HOUR / 2).unwrap();
    assert_eq!([1, 2].map(|id| get(&after, OWNER, [id; 16]).is_some()), [true, false]);

    let brief = Arc::new(Shares::open(None, 10_000, Duration::from_millis(1)).unwrap());
    keep(&brief, 1, Field::m61()).unwrap();
    std::thread::sleep(Duration::from_millis(5));
    assert!(get(&brief, OWNER, [1; 16]).is_none());
    assert_eq!((brief.sweep().len(), brief.free_bytes()), (1, 10_000));
}

#[test]
fn a_chain_is_stacked_in_order_and_superseded_by_all_but_abandoned_segments() {
    let folder = tempdir().unwrap();
    let before = shares(folder.path(), 1 << 20);
    keep(&before, 9, Field::m61()).unwrap();
    row(&before, 2, 9, &[]).unwrap().confirm().unwrap();
    let rival = row(&before, 8, 2, &[]).unwrap();
    row(&before, 7, 2, &[]).unwrap().confirm().unwrap();
    assert!(matches!(rival.confirm(), Err(StateError::Superseded)));
    assert!(matches!(row(&before, 3, 2, &[]), Err(StateError::Superseded)));
    row(&before, 3, 2, &[7]).unwrap().confirm().unwrap();
    drop(before);

    let after = shares(folder.path(), 1 << 20);
    let share = after.get(OWNER, [3; 16], &[]).unwrap();
    let expected = [(30, 9), (1, 2), (1, 3)].map(|(rows, id)| matrix(Field::m61(), rows, 40, id));
    assert_eq!(share.segments, expected.map(|segment| Arc::new(segment.into())));
    assert_eq!(share.number, Some(5));
    // A segment that others follow was not abandoned, whatever a stale handle says.
    assert!(matches!(after.get(OWNER, [9; 16], &[[2; 16]]), Err(StateError::Superseded)));
    let [listed] = &after.list(OWNER)[..] else { panic!() };
    assert_eq!((listed.id, listed.rows, listed.bytes), ([9; 16], 32, 9600 + 3 * 4096));
    assert!(after.list([2; 32]).is_empty());

    assert!(after.release(OWNER, [2; 16]).unwrap() && get(&after, OWNER, [9; 16]).is_some());
    assert_eq!(files_under(folder.path()).len(), 1);
}

#[test]
fn what_was_never_confirmed_counts_for_nothing_and_does_not_outlive_a_kill_or_a_release() {
    let folder = tempdir().unwrap();
    let killed = tempdir().unwrap();
    let before = shares(folder.path(), 1 << 20);
    keep(&before, 1, Field::m61()).unwrap();
    let drafts = [written(&before, first_segment(2, Field::m61())), row(&before, 3, 1, &[])];
    copy_over(folder.path(), killed.path());
    for shares in [&before, &shares(killed.path(), 1 << 20)] {
        assert_eq!(
            [1, 2, 3].map(|id| get(shares, OWNER, [id; 16]).is_some()),
            [true, false, false]
        );
        assert_eq!(shares.list(OWNER).len(), 1);
    }
    assert_eq!(files_under(killed.path()).len(), 1);
    assert_eq!([1, 2].map(|id| before.release(OWNER, [id; 16]).unwrap()), [true, false]);
    for draft in drafts {
        assert!(matches!(draft.unwrap().confirm(), Err(StateError::NotKept)));
    }
    assert!(files_under(folder.path()).is_empty() && before.free_bytes() == 1 << 20);
}

#[test]
fn a_release_that_leaves_a_file_fails_until_it_does_not() {
    let folder = tempdir().unwrap();
    let before = shares(folder.path(), 1 << 20);
    keep(&before, 1, Field::m61()).unwrap();
    row(&before, 2, 1, &[]).unwrap().confirm().unwrap();
    drop(before);
    // Nothing fits this quota, and the files must be found all the same.
    let after = shares(folder.path(), 0);
    let file = files_under(&folder.path().join("state-v1/segments-v1")).remove(0);
    fs::remove_file(&file).and_then(|()| fs::create_dir(&file)).unwrap();
    for _ in 0..2 {
        assert!(matches!(after.release(OWNER, [1; 16]), Err(StateError::Disk { .. })));
    }
    fs::remove_dir(&file).unwrap();
    fs::rename(folder.path().join("state-v1"), folder.path().join("moved")).unwrap();
    assert!(after.release(OWNER, [1; 16]).unwrap() && files_under(folder.path()).is_empty());
}

#[test]
fn a_chain_has_one_lease_and_nothing_is_removed_before_a_sweep() {
    let folder = tempdir().unwrap();
    let before = shares(folder.path(), 1 << 20);
    keep(&before, 1, Field::m61()).unwrap();
    row(&before, 2, 1, &[]).unwrap().confirm().unwrap();
    drop(before);
    let age = |part: &str| {
        let file = File::open(&files_under(&folder.path().join("state-v1").join(part))[0]);
        file.unwrap().set_modified(SystemTime::now() - 2 * HOUR).unwrap();
    };
    age("segments-v1");
    assert!(get(&shares(folder.path(), 1 << 20), OWNER, [2; 16]).is_some());
    age("shares");
    let state = StateFolder::open(folder.path()).unwrap();
    let after = Shares::open(Some(&state), 1 << 20, HOUR).unwrap();
    assert!(get(&after, OWNER, [2; 16]).is_none() && files_under(folder.path()).len() == 2);
    assert!(matches!(after.sweep()[..], [Loss::Expired { .. }]));
    assert!(after.sweep().is_empty() && files_under(folder.path()).is_empty());
}

#[test]
fn one_owner_cannot_take_more_than_the_cap() {
    let shares = Arc::new(Shares::open(None, 30_000, HOUR).unwrap().with_owner_cap(10_000));
    keep(&shares, 1, Field::m61()).unwrap();
    let refusal = row(&shares, 2, 1, &[]);
    assert!(matches!(refusal, Err(StateError::OverUserQuota { needed: 4096, free: 400 })));
    assert_eq!([OWNER, [2; 32]].map(|owner| shares.free_bytes_for(owner)), [400, 10_000]);
    written(&shares, NewSegment { owner: [2; 32], ..first_segment(1, Field::m61()) }).unwrap();
}

#[test]
fn a_narrow_share_counts_for_its_own_bytes() {
    let shares = Arc::new(Shares::open(None, 10_000, HOUR).unwrap());
    keep(&shares, 1, "m31".parse().unwrap()).unwrap();
    assert_eq!(shares.free_bytes(), 10_000 - 30 * 40 * 4);
}

/// The fixtures must never be made again: they stand for what workers have stored. In the second,
/// the share of the first has gained a segment that was abandoned and one that was not.
#[test]
fn a_share_from_before_segments_grows_and_stored_segments_still_open() {
    let field: Field = "m31".parse().unwrap();
    let entries = |rows: usize, from: u64| {
        let words = (from..).take(3 * rows).map(|n| n << 20 | n).collect();
        Matrix::from_words(field, rows, 3, words)
    };
    let open = |folder: &Path| {
        let state = StateFolder::open(folder).unwrap();
        Arc::new(Shares::open(Some(&state), 1 << 20, Duration::MAX).unwrap())
    };
    let grown = tempdir().unwrap();
    copy_over(&fixture("worker-state-v1"), grown.path());
    let shares = open(grown.path());
    for (id, after) in [(8, Some([7; 16])), (9, Some([7; 16])), (1, None)] {
        let abandoned = vec![[8; 16]];
        let new = NewSegment { after, abandoned, rows: 1, cols: 3, ..first_segment(id, field) };
        let mut draft = shares.reserve(new).unwrap();
        draft.write(Some(4), entries(1, id.into()).into()).unwrap();
        draft.confirm().unwrap();
    }
    drop(shares);
    let stored = tempdir().unwrap();
    copy_over(&fixture("worker-segments-v1"), stored.path());
    for shares in [open(grown.path()), open(stored.path())] {
        let share = shares.get(OWNER, [9; 16], &[]).unwrap();
        let segments: Vec<_> = share.segments.iter().map(|segment| segment.to_matrix()).collect();
        assert_eq!(segments, [entries(2, 5), entries(1, 9)]);
        let listed = shares.list(OWNER).into_iter().map(|listed| (listed.rows, listed.share));
        assert_eq!(listed.collect::<Vec<_>>(), [(1, Some(4)), (3, None)]);
    }
}
