//! Reports on placed matrices, each as text and as JSON.

use sdmm_phases::numbers::Direction;
use sdmm_runtime::FaultyWorker;
use sdmm_runtime::placed::{Health, ListedMatrix, Listing, PlacedStock, Sent};
use sdmm_storage::handle::PlacedMatrix;
use sdmm_storage::store::PlacementId;
use serde_json::{Value, json};

use super::store::plural;
use super::{bytes, columns, merged, scheme_json, seconds};

/// An id as users see it.
pub(crate) fn id_text(id: PlacementId) -> String {
    format!("{:032x}", u128::from_be_bytes(id))
}

fn numbers_of(faulty: &[FaultyWorker]) -> Vec<usize> {
    faulty.iter().map(|faulty| faulty.worker).collect()
}

/// The lines and keys with which every report on one matrix begins.
fn described(matrix: Option<&PlacedMatrix>) -> (String, Value) {
    let Some(PlacedMatrix { placement, location, .. }) = matrix else {
        return ("placed   nothing".into(), json!({}));
    };
    let scheme = &placement.geometry().scheme;
    let (rows, cols) = placement.size(Direction::Forward);
    let own = json!({ "rows": rows, "cols": cols, "id": id_text(location.id()) });
    (format!("scheme   {scheme}\nplaced   {rows}x{cols}"), merged(scheme_json(scheme), own))
}

/// What placing cost. That is not known of a matrix that was placed by another process.
pub(crate) fn placed(
    matrix: Option<&PlacedMatrix>,
    placing: Option<&Sent>,
    warnings: &[String],
) -> (String, Value) {
    let (text, json) = described(matrix);
    let Some(Sent { seconds: time, traffic, .. }) = placing else { return (text, json) };
    let cost = json!({
        "seconds": { "place": time },
        "bytes_up": traffic.bytes_up,
        "faulty_workers": numbers_of(&traffic.faulty),
        "warnings": warnings,
    });
    let up = bytes(traffic.bytes_up as f64);
    (format!("{text}, in {}\ntraffic  {up} up", seconds(*time)), merged(json, cost))
}

/// What the command `verb` did to a matrix, or with it.
pub(crate) fn done(verb: &str, matrix: Option<&PlacedMatrix>, sent: &Sent) -> (String, Value) {
    let (text, json) = described(matrix);
    let Sent { seconds: time, traffic, bundles_destroyed, warnings, .. } = sent;
    let cost = json!({
        "seconds": { verb: time },
        "bytes_up": traffic.bytes_up,
        "bytes_down": traffic.bytes_down,
        "bundles_destroyed": bundles_destroyed,
        "faulty_workers": numbers_of(&traffic.faulty),
        "warnings": warnings,
    });
    let [up, down] = [traffic.bytes_up, traffic.bytes_down].map(|count| bytes(count as f64));
    let text = format!("{text}\n{verb:<8} {}\ntraffic  {up} up, {down} down", seconds(*time));
    (text, merged(json, cost))
}

/// What testing every share found.
pub(crate) fn checked(health: &Health) -> (String, Value) {
    let (mut text, json) = described(Some(&health.matrix));
    let shares = health.matrix.placement.geometry().scheme.workers();
    let margin = |spare: Option<usize>, when_gone: &str| match spare {
        Some(0) => "no more workers can be lost".into(),
        Some(spare) => format!("{spare} more worker{} can be lost", plural(spare)),
        None => when_gone.to_string(),
    };
    text += &format!(
        "\nshares   {} of {shares} good, and their leases renewed\nproducts {}\ndata     {}",
        health.good_shares(),
        margin(health.losses_products_survive(), "have stopped"),
        margin(health.losses_data_survives(), "cannot be had from these shares"),
    );
    if !health.faulty.is_empty() {
        text += &format!("\nfaulty   workers {:?}", numbers_of(&health.faulty));
    }
    if health.unlisted > 0 {
        text += &format!(
            "\nunlisted {} with workers that the cluster no longer lists",
            health.unlisted
        );
    }
    let found = json!({
        "good_shares": health.good_shares(),
        "unlisted_shares": health.unlisted,
        "spare_for_products": health.losses_products_survive(),
        "spare_for_data": health.losses_data_survives(),
        "faulty_workers": numbers_of(&health.faulty),
        "warnings": health.warnings,
    });
    (text, merged(json, found))
}

/// What a cluster's workers keep for this user.
pub(crate) fn listed(listing: &Listing) -> (String, Value) {
    let row = |matrix: &ListedMatrix| {
        let (rows, cols) = matrix.share_size;
        vec![
            id_text(matrix.id),
            matrix.workers.len().to_string(),
            format!("{rows}x{cols}"),
            bytes(matrix.bytes as f64),
            format!("{:.1} h", matrix.lease_left.as_secs_f64() / 3600.0),
        ]
    };
    let object = |matrix: &ListedMatrix| {
        json!({
            "id": id_text(matrix.id),
            "workers": matrix.workers,
            "share_rows": matrix.share_size.0,
            "share_cols": matrix.share_size.1,
            "bytes": matrix.bytes,
            "lease_seconds": matrix.lease_left.as_secs(),
        })
    };
    let heading = ["id", "shares", "each", "in all", "lease left"].map(String::from).to_vec();
    let table: Vec<_> = [heading].into_iter().chain(listing.matrices.iter().map(row)).collect();
    let text = match (&listing.matrices[..], &listing.faulty[..]) {
        ([], []) => "nothing is placed".into(),
        ([], _) => "nothing was listed, but not every worker answered".into(),
        _ => columns(&table),
    };
    let placed: Vec<Value> = listing.matrices.iter().map(object).collect();
    (text, json!({ "placed": placed, "faulty_workers": numbers_of(&listing.faulty) }))
}

/// The bundles that were dealt for a matrix, which take `each` bytes, in `time` seconds.
pub(crate) fn dealt_for(
    matrix: &PlacedMatrix,
    stock: &PlacedStock,
    each: u64,
    ids: &[String],
    time: f64,
) -> (String, Value) {
    let (text, json) = described(Some(matrix));
    let transposed = stock.direction == Direction::Transposed;
    let text = format!(
        "{text}\nstored   {} bundle{} for {} times {} column{}, {} each\noffline  {} each",
        ids.len(),
        plural(ids.len()),
        if transposed { "its transpose" } else { "it" },
        stock.columns,
        plural(stock.columns),
        bytes(each as f64),
        seconds(time / ids.len() as f64),
    );
    let dealt = json!({
        "columns": stock.columns,
        "transpose_a": transposed,
        "bytes": each,
        "bundles": ids,
        "seconds": { "offline": time },
    });
    (text, merged(json, dealt))
}
