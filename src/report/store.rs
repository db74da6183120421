//! What was dealt, and what a store holds.

use std::sync::Arc;

use sdmm_phases::offline::{BundleKind, Contents};
use sdmm_schemes::proof::{Gate, clear};
use sdmm_schemes::scheme::Scheme;
use sdmm_storage::store::{Entry, Label, PlacedLabel, State};
use serde_json::{Value, json};

use super::{bytes, merged, scheme_json, seconds};

/// The dealer's products as a fraction of the plain product.
fn dealer_share(scheme: &Scheme) -> f64 {
    let parts = scheme.partition().grid().iter().product::<usize>();
    scheme.dealer_products() as f64 / parts as f64
}

/// The dealer's work for one bundle, in words.
pub(super) fn dealer_work(scheme: &Scheme) -> String {
    let products = scheme.dealer_products();
    let percent = 100.0 * dealer_share(scheme);
    format!(
        "{products} block product{}: {percent:.0}% of the plain product's work",
        plural(products)
    )
}

/// The ending of a noun after this count.
pub(crate) fn plural(count: usize) -> &'static str {
    if count == 1 { "" } else { "s" }
}

fn kind_json(kind: &BundleKind, bytes: u64) -> Value {
    let size = json!({ "shape": kind.shape, "evaluated": kind.contents == Contents::Evaluated, "bytes": bytes });
    merged(size, scheme_json(&kind.scheme))
}

/// The report on new bundles, which took `time` seconds in all, as text and as JSON.
pub(crate) fn dealt(kind: &BundleKind, ids: &[String], time: f64) -> (String, Value) {
    let text = format!(
        "scheme   {}\nstored   {} bundle{} for {}, {} each\noffline  {} each, {}",
        kind.scheme,
        ids.len(),
        plural(ids.len()),
        kind.shape,
        bytes(kind.packed_bytes() as f64),
        seconds(time / ids.len() as f64),
        dealer_work(&kind.scheme),
    );
    let work = json!({
        "bundles": ids,
        "dealer_products": kind.scheme.dealer_products(),
        "dealer_share": dealer_share(&kind.scheme),
        "seconds": { "offline": time },
    });
    (text, merged(kind_json(kind, kind.packed_bytes()), work))
}

/// A store's listing as it is put together: a line for each entry, and JSON for the unusable ones.
#[derive(Default)]
struct Listing {
    lines: Vec<String>,
    unusable: Vec<Value>,
}

impl Listing {
    /// Lists these entries, and returns the JSON objects of those that are available.
    fn add<L>(
        &mut self,
        entries: &[Entry<L>],
        describe: impl Fn(&L) -> (String, Value),
    ) -> Vec<Value> {
        let mut available = vec![];
        for Entry { id, state } in entries {
            let (state, reason) = match state {
                State::Available(label) => {
                    let (text, json) = describe(label);
                    self.lines.push(format!("{id}  {text}"));
                    available.push(merged(json!({ "id": id }), json));
                    continue;
                }
                State::Copied(_) => {
                    ("copied", "it may have been spent elsewhere; see `sdmm store adopt`")
                }
                State::Damaged(reason) => ("damaged", &**reason),
                State::Foreign(reason) => ("foreign", &**reason),
            };
            self.lines.push(format!("{id}  {state}: {reason}"));
            self.unusable.push(json!({ "id": id, "state": state, "reason": reason }));
        }
        available
    }
}

/// One bundle as a line and as JSON. `refusal` says why its scheme does not pass the audit.
fn describe_bundle(label: &Label, refusal: Option<&String>) -> (String, Value) {
    let Label { kind, created, .. } = label;
    let evaluated = if kind.contents == Contents::Evaluated { ", evaluated" } else { "" };
    let text = format!("{}  {}{evaluated}  {}", kind.shape, bytes(label.bytes as f64), kind.scheme);
    let json = merged(json!({ "created": created }), kind_json(kind, label.bytes));
    match refusal {
        None => (text, json),
        Some(reason) => (
            format!("{text}  insecure: it does not pass the audit"),
            merged(json, json!({ "insecure": true, "reason": reason })),
        ),
    }
}

/// A placed matrix's masks, or a batch of its bundles, as a line and as JSON.
fn describe_placed(label: &PlacedLabel) -> (String, Value) {
    match *label {
        PlacedLabel::Masks { bytes: size } => (
            format!("masks of a placed matrix  {}", bytes(size as f64)),
            json!({ "holds": "masks", "bytes": size }),
        ),
        PlacedLabel::Bundles { transposed, columns, count, bytes: size } => (
            format!(
                "{count} bundle{} for {} with {columns} column{}  {} each",
                plural(count),
                if transposed { "Aᵀ·Y" } else { "A·B" },
                plural(columns),
                bytes(size as f64)
            ),
            json!({
                "holds": "bundles",
                "count": count,
                "transposed": transposed,
                "columns": columns,
                "bytes": size,
            }),
        ),
    }
}

/// How many of these bundles a job could spend, those in batches for placed matrices included.
pub(crate) fn count_available(bundles: &[Entry], placed: &[Entry<PlacedLabel>]) -> usize {
    let in_batches = placed.iter().filter_map(Entry::available).map(PlacedLabel::bundles);
    bundles.iter().filter_map(Entry::available).count() + in_batches.sum::<usize>()
}

/// The schemes of these bundles that the gate refuses, each with the reason.
fn unsound_schemes(bundles: &[Entry]) -> Vec<(Arc<Scheme>, String)> {
    let mut schemes = vec![];
    for label in bundles.iter().filter_map(Entry::available) {
        if !schemes.contains(&label.kind.scheme) {
            schemes.push(label.kind.scheme.clone());
        }
    }
    let refusal = |scheme: Arc<Scheme>| {
        clear(scheme.clone(), Gate::default()).err().map(|reason| (scheme, reason.to_string()))
    };
    schemes.into_iter().filter_map(refusal).collect()
}

/// What a store holds, as text and as JSON. There, `bundles` and `placed` have what a job could
/// use, and `unusable` the rest.
pub(crate) fn listing(bundles: &[Entry], placed: &[Entry<PlacedLabel>]) -> (String, Value) {
    let mut listing = Listing::default();
    let unsound = unsound_schemes(bundles);
    let count = count_available(bundles, placed);
    let bundles = listing.add(bundles, |label| {
        let refusal = unsound.iter().find(|(scheme, _)| *scheme == label.kind.scheme);
        describe_bundle(label, refusal.map(|(_, reason)| reason))
    });
    let placed = listing.add(placed, describe_placed);
    let Listing { mut lines, unusable } = listing;
    lines.push(format!("{count} bundle{} available", plural(count)));
    let json =
        json!({ "available": count, "bundles": bundles, "placed": placed, "unusable": unusable });
    (lines.join("\n"), json)
}
